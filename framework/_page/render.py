"""Filling in the page's template. The template escapes every text."""

from __future__ import annotations

import base64
import functools
import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from framework._page.layout import Layout, Origin, Slider
from framework._page.lines import blocks_of

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

PAGE = "report.html"
_MOST_METRICS = 1000
# In bytes. A larger picture is reduced to 256 colours, which leaves about a third of it.
_LARGEST_PLAIN_PICTURE = 100_000


def render(
    layout: Layout, metrics: Mapping[str, float], png_of: Callable[[str], bytes], origin: Origin
) -> str:
    """``png_of`` gives a figure of the report by its name."""
    page = _template().render(
        layout=layout,
        origin=origin,
        metrics=[(name, f"{value:.6g}") for name, value in list(metrics.items())[:_MOST_METRICS]],
        more_metrics=len(metrics) - _MOST_METRICS,
        picture=lambda name: _address(png_of(name)),
    )
    # The name of a file may hold bytes that are no text.
    return page.encode("utf-8", "replace").decode("utf-8")


def as_png(figure: Figure, dpi: int) -> bytes:
    figure.savefig(picture := io.BytesIO(), format="png", dpi=dpi)
    return picture.getvalue()


@functools.cache
def _template() -> jinja2.Template:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"blocks": blocks_of, "chart": _chart}
    environment.tests["slider"] = lambda part: isinstance(part, Slider)
    return environment.get_template("page.html.jinja")


def _chart(figure: Figure) -> str:
    return _address(as_png(figure, 120))


def _address(png: bytes) -> str:
    if len(png) > _LARGEST_PLAIN_PICTURE:
        png = _with_a_palette(png)
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _with_a_palette(png: bytes) -> bytes:
    from PIL import Image

    with Image.open(io.BytesIO(png)) as picture:
        few = picture.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    # That method gives the white background a trace of grey.
    few.putpalette([255 if each > 252 else each for each in few.getpalette() or []])
    few.save(smaller := io.BytesIO(), format="png")
    return smaller.getvalue()
