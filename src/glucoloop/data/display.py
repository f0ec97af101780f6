"""What lets a result show itself in a notebook, on any floor.

A class displays itself by a method `_repr_html_` that returns `notebook_html(...)`. A plot is a
method with the parameter `ax`, which draws on `axes_or_new(ax)` and returns those axes.
"""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 60


def notebook_html(title: str, *parts: str | pd.DataFrame) -> str:
    """Paragraphs and tables under a title. All of it stays text, and none is read as TeX."""
    shown = [
        f"<p>{escape(each)}</p>"
        if isinstance(each, str)
        else each.to_html(max_rows=_MOST_ROWS, float_format="{:.4g}".format, na_rep="")
        for each in parts
        if len(each)
    ]
    content = f"<p><strong>{escape(title)}</strong></p>{''.join(shown)}"
    # JupyterLab looks for dollar signs within one text node, whatever its class.
    content = content.replace("$", "<span>$</span>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def axes_or_new(ax: "Axes | None", height_in: float = 4.0) -> "Axes":
    """New ones belong to pyplot, so that a notebook shows them."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=(6.4, height_in), layout="constrained").add_subplot()
