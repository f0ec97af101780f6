"""A self-contained HTML page, built from the top down. All text is escaped."""

import base64
import hashlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from PIL import Image

import glucoloop
from glucoloop.data.files import replacing

Table = tuple[list[str], list[list[str]]]  # a header and rows
Keys = Sequence[tuple[str, str]]  # of a legend: labels and colours

PAGE_WIDTH_IN = 11.0
_RASTER_DPI = 130
_DASHES = "repeating-linear-gradient(90deg, {} 0 4px, #fff 0 6px)"
_STYLE: Any = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # or matplotlib measures every label to place the title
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


def fixed_figure(height_in: float) -> Figure:
    """One whose axes are placed by `add_axes_in`. Finding a layout would double the time."""
    return Figure(figsize=(PAGE_WIDTH_IN, height_in), layout="none")  # type: ignore[arg-type]


def add_axes_in(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """All in inches, from the upper left corner."""
    across, down = figure.get_size_inches()
    return figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )


def text_width_in(text: str) -> float:
    """Of the longest line, under `plot_style`."""
    measure, font = text_to_path.get_text_width_height_descent, FontProperties()
    return max(measure(line, font, ismath=False)[0] for line in text.split("\n")) / 72


def number(value: float, decimals: int = 1, *, signed: bool = False) -> str:
    """A number for a table. What is unknown reads "n/a"."""
    return "n/a" if math.isnan(value) else f"{value:{'+' if signed else ''}z.{decimals}f}"


def script_hash(code: bytes) -> str:
    """A page runs only the scripts that its policy names by this."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(code).digest()).decode()}'"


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

    def answer(self, paragraphs: Sequence[str]) -> None:
        """The first is the verdict."""
        self._add("answer", paragraphs=paragraphs)

    def code(self, text: str) -> None:
        self._add("code", text=text)

    def legend(self, entries: Keys, dashed: Keys = ()) -> None:
        self._add("legend", entries=[*entries, *((k, _DASHES.format(c)) for k, c in dashed)])

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], caption: str = ""
    ) -> None:
        """The first cell of a row is its label. A cell's second line is set smaller."""
        self._add("table", header=header, rows=rows, caption=caption)

    def figure(self, figure: Figure, caption: str, *, raster: bool = False) -> None:
        """Add a figure drawn under `plot_style`. `raster` keeps one with many points small."""
        with plot_style():
            kind, content = ("png", _png(figure)) if raster else ("svg+xml", _svg(figure))
        width_pct = min(100 * figure.get_figwidth() / PAGE_WIDTH_IN, 100)
        source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
        self._add("figure", source=source, caption=caption, width_pct=round(width_pct))

    @contextmanager
    def folded(self, label: str, *, is_open: bool = False) -> Iterator[None]:
        """What is added within unfolds at a click on `label`."""
        self._add("fold", text=label, is_open=is_open)
        yield
        self._add("end_fold")

    @property
    def end(self) -> int:
        """The place at which the next block will stand."""
        return len(self._blocks)

    def insert(self, place: int, kind: str, **content: Any) -> None:
        self._blocks.insert(place, {"kind": kind, **content})

    def html(self) -> str:
        return _template().render(
            title=self._title,
            subtitle=self._subtitle,
            blocks=self._blocks,
            version=glucoloop.__version__,
            hashes=[each for block in self._blocks for each in block.get("hashes", ())],
        )

    def write(self, path: Path) -> None:
        with replacing(path) as partial:
            partial.write_text(self.html(), encoding="utf-8")

    def _add(self, kind: str, **content: Any) -> None:
        self.insert(self.end, kind, **content)


@cache
def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("glucoloop.reports", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html.jinja")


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
