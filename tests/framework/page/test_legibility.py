"""Numbers and names that are hard to show: large offsets, long labels and other scripts."""

import io
import itertools

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import font_manager

import framework
from framework import plotting
from framework.plotting._figure import _family_with
from framework.reporting import apart, counted
from tests.design import designed
from tests.processes import Process, steps

LONG = "Supply air temperature after the cooling coil"


@given(st.floats(-1e12, 1e12), st.floats(-12, 1))
def test_the_printed_ends_of_a_range_give_its_width(low, exponent):
    width = max(abs(low), 1e-6) * 10**exponent
    start, end = map(float, apart([low, low + width]))
    assert end - start == pytest.approx(width, rel=0.11)


def test_ends_that_need_no_more_digits_get_none():
    assert apart([0.3, 0.1 + 0.2, np.inf]) == ["0.3", "0.3", "inf"]
    assert apart([48.8612, 50.9345]) == ["48.86", "50.93"]
    assert [counted(each, "input") for each in range(3)] == ["0 inputs", "1 input", "2 inputs"]


@pytest.fixture(scope="module")
def report():
    log = Process([2], [20, 1], delay=3).record(steps(300, 30))
    names = {"inputs": ["阀门开度 " * 9], "outputs": [LONG]}
    return designed(framework.Recording(log.u + 1e9, log.y + 1e9, **names), controller="robust_pid")


@pytest.mark.slow
def test_a_report_tells_the_ends_of_a_range_on_a_large_offset_apart(report):
    assert "1e+09" not in str(report)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simulation", "preview", "data"])
def test_long_labels_stay_clear_of_the_title_and_of_each_other(report, name):
    figure = report.figures[name]()
    figure.savefig(io.BytesIO(), dpi=figure.dpi)
    labels = [each.yaxis.label for each in figure.axes if each.get_ylabel()]
    assert any(LONG in " ".join(each.get_text().split()) for each in labels)
    boxes = [each.get_window_extent() for each in (*figure.texts, *labels)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for each in boxes for corner in each.corners())


def test_an_installed_font_supplies_the_letters_that_the_usual_one_lacks(tmp_path, monkeypatch):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in (0, 900), (900, 900), (900, 0):
        pen.lineTo(corner)
    pen.closePath()
    font, glyphs = FontBuilder(1000), {".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()}
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord("温"): "square"})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path := str(tmp_path / "squares.ttf"))

    def ink(installed):
        monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
        _family_with.cache_clear()
        figure = plotting.new_figure(2, 2)
        figure.text(0.2, 0.2, "温", fontsize=72)
        figure.savefig(pixels := io.BytesIO(), format="rgba", dpi=50)
        _family_with.cache_clear()
        return np.count_nonzero(np.frombuffer(pixels.getvalue(), np.uint8)[::4] < 128)

    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    assert ink([]) < 0.7 * 45**2
    assert ink([path]) == pytest.approx(45**2, rel=0.06)
