"""A self-contained HTML page, built from the top down. All text is escaped."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import glucoloop
from glucoloop.data.files import replacing

Table = tuple[list[str], list[list[str]]]  # a header and rows

PAGE_WIDTH_IN = 11.0
_RASTER_DPI = 130
_STYLE: Any = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "legend.frameon": False,
    "text.parse_math": False,  # a name may hold a dollar sign
    "svg.fonttype": "none",  # the browser has more glyphs than matplotlib
    "svg.hashsalt": "glucoloop",  # the same results give the same page
}


@contextmanager
def plot_style() -> Iterator[None]:
    """Draw within this, and the caller's own matplotlib settings stay as they are."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        yield


def new_figure(height_in: float, width_in: float = PAGE_WIDTH_IN) -> Figure:
    return Figure(figsize=(width_in, height_in), layout="constrained")


def number(value: float, decimals: int = 1, *, signed: bool = False) -> str:
    """A number for a table. What is unknown reads "n/a"."""
    return "n/a" if math.isnan(value) else f"{value:{'+' if signed else ''}z.{decimals}f}"


class Page:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._add("heading", text=text)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def warning(self, text: str) -> None:
        self._add("warning", text=text)

    def code(self, text: str) -> None:
        self._add("code", text=text)

    def legend(self, entries: Sequence[tuple[str, str]]) -> None:
        """A row of (label, colour) pairs."""
        self._add("legend", entries=entries)

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], caption: str = ""
    ) -> None:
        """The first cell of a row is its label. A cell's second line is set smaller."""
        self._add("table", header=header, rows=rows, caption=caption)

    def figure(self, figure: Figure, caption: str, *, raster: bool = False) -> None:
        """Add a figure drawn under `plot_style`. `raster` keeps one with many points small."""
        with plot_style():
            kind, content = ("png", _png(figure)) if raster else ("svg+xml", _svg(figure))
        source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
        width_pct = min(100 * figure.get_figwidth() / PAGE_WIDTH_IN, 100)
        self._add("figure", source=source, caption=caption, width_pct=round(width_pct))

    @contextmanager
    def folded(self, label: str, *, is_open: bool = False) -> Iterator[None]:
        """What is added within unfolds at a click on `label`."""
        self._add("fold", text=label, is_open=is_open)
        yield
        self._add("end_fold")

    def write(self, path: Path) -> None:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("glucoloop.reports", "."),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        html = templates.get_template("page.html.jinja").render(
            title=self._title,
            subtitle=self._subtitle,
            blocks=self._blocks,
            version=glucoloop.__version__,
        )
        with replacing(path) as partial:
            partial.write_text(html, encoding="utf-8")

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=_RASTER_DPI, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _png(figure: Figure) -> bytes:
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=_RASTER_DPI, pil_kwargs={"compress_level": 0})
    # A palette makes the file a third of the size.
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(small, "png")
    return small.getvalue()
