"""Write SVG directly, for a figure that a page repeats: matplotlib is far slower."""

from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np

from glucoloop.data.units import FloatArray

WIDTH_PX = 1100
_LEVELS_PER_PX = 4  # a line's heights are whole numbers of these, which keeps the file small


class Panel(NamedTuple):
    """A box in pixels. In it, x runs from 0 to `steps` and y from 0 to `highest`."""

    left: float
    top: float
    width: float
    height: float
    steps: int
    highest: float

    @property
    def bottom(self) -> float:
        return self.top + self.height

    def band(self, start: float, stop: float, low: float, high: float, colour: str) -> str:
        left, right = self._x(np.array([start, stop]))
        bottom, top = self._y(np.array([low, high]))
        corners = f"M{left:.1f} {top:.1f}H{right:.1f}V{bottom:.1f}H{left:.1f}"
        return f'<path d="{corners}" fill="{colour}"/>'

    def line(self, y: FloatArray, colour: str, width_px: float) -> str:
        """Through a value for each step."""
        levels = np.rint(self._y(y) * _LEVELS_PER_PX).astype(int)
        bends = np.concatenate([[0], np.flatnonzero(np.diff(levels, 2)) + 1, [len(y) - 1]])
        moves = np.diff([bends, levels[bends]]).T.ravel().tolist()
        path = " ".join(map(str, moves)).replace(" -", "-")
        scale = f"{self.width / self.steps:.6f} {1 / _LEVELS_PER_PX}"
        return _stroke(
            f"M0 {levels[0]}l{path}",
            colour,
            width_px,
            f'transform="translate({self.left}) scale({scale})" '
            'vector-effect="non-scaling-stroke" stroke-linejoin="round"',
        )

    def stems(self, x: FloatArray, y: FloatArray, colour: str) -> str:
        return _stroke(self._at(x, np.minimum(y, self.highest), f"V{self.bottom}"), colour, 2.8)

    def dots(self, x: FloatArray, y: FloatArray, colour: str) -> str:
        return _stroke(self._at(x, y, "h0"), colour, 4.8, 'stroke-linecap="round"')

    def triangles(self, x: FloatArray, y: FloatArray, colour: str) -> str:
        return f'<path d="{self._at(x, y, "m0-4 4 8h-8z")}" fill="{colour}"/>'

    def axes(self, x_ticks: FloatArray, y_ticks: dict[str, float], label: str) -> str:
        heights = np.array(list(y_ticks.values()))
        lines = f"M{self.left} {self.top}V{self.bottom}h{self.width}"
        lines += self._at(x_ticks, 0 * x_ticks, "v5") + self._at(0 * heights, heights, "h-5")
        middle = self.top + self.height / 2
        return "".join(
            [
                _stroke(lines, "#000", 1),
                *(
                    _text(text, self.left - 9, y + 5, 'text-anchor="end"')
                    for text, y in zip(y_ticks, self._y(heights), strict=True)
                ),
                _text(label, -middle, self.left - 44, 'transform="rotate(-90)"'),
            ]
        )

    def below(self, x: float, text: str) -> str:
        return _text(text, self.left + x * self.width / self.steps, self.bottom + 18)

    def _x(self, x: FloatArray) -> FloatArray:
        return self.left + x * self.width / self.steps

    def _y(self, y: FloatArray) -> FloatArray:
        return self.bottom - y * self.height / self.highest

    def _at(self, x: FloatArray, y: FloatArray, shape: str) -> str:
        places = zip(self._x(x).tolist(), self._y(y).tolist(), strict=True)
        return "".join(f"M{across:.1f} {down:.1f}{shape}" for across, down in places)


def document(parts: Iterable[str], height_px: int) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH_PX} {height_px}" '
        'font-family="DejaVu Sans, Verdana, Arial, sans-serif" font-size="13.5" '
        f'text-anchor="middle">{"".join(parts)}</svg>'
    )


def _stroke(path: str, colour: str, width_px: float, more: str = "") -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width_px}" {more}/>'


def _text(text: str, x: float, y: float, more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {more}>{escape(text)}</text>'
