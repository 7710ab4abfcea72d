"""A figure that copes with names from a user's file: long ones, and those in any script."""

import contextlib
import functools
import textwrap
import warnings

from matplotlib import font_manager as fonts
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

# A title may be this much longer than its axes, which the layout has yet to widen.
_OVERHANG = 1.15
_SMALL_PRINT, _MOST_LINES, _SHORTEST_LINE = 8, 3, 8


class LegibleFigure(Figure):
    _is_laid_out = False

    def draw(self, renderer: RendererBase) -> None:
        with warnings.catch_warnings():
            # A script that no installed font has would give a warning for every letter.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            if not self._is_laid_out:
                self._make_legible(renderer)
            self._is_laid_out = True
            super().draw(renderer)

    def _make_legible(self, renderer: RendererBase) -> None:
        for text in self.findobj(Text):
            others = {_family_with(each) for each in text.get_text() if not each.isascii()}
            text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, others))])
        for axes in self.axes:
            _fit(axes.yaxis.label, axes.bbox.height, renderer)
            for text in (axes.xaxis.label, axes.title):
                _fit(text, _OVERHANG * axes.bbox.width, renderer)
        for text in self.texts:
            _fit(text, self.bbox.width, renderer)


def _fit(text: Text, room: float, renderer: RendererBase) -> None:
    """Use small print, then several lines, and last leave out the end."""
    lines = text.get_text().splitlines()
    for width in range(max(map(len, lines), default=0), _SHORTEST_LINE, -1):
        if max(text.get_window_extent(renderer).size) <= room:
            return
        wrapper = textwrap.TextWrapper(width, max_lines=_MOST_LINES, placeholder="…")
        text.set(text="\n".join(map(wrapper.fill, lines)), fontsize=_SMALL_PRINT)


@functools.cache
def _family_with(letter: str) -> str | None:
    """None if the usual font will do, or no installed one has the letter."""
    if not fonts.get_font(fonts.findfont(fonts.FontProperties())).get_char_index(ord(letter)):
        # Matplotlib's own list lacks the fonts that were installed after it was first used.
        for path in sorted(fonts.findSystemFonts()):
            with contextlib.suppress(OSError, RuntimeError):
                if (font := fonts.get_font(path)).get_char_index(ord(letter)):
                    fonts.fontManager.addfont(path)
                    return font.family_name
    return None
