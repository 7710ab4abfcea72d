"""Reviewing a sweep in a real browser."""

import contextlib
import re
import signal
import subprocess

import pytest

from framework._cli.tracking.store import silence_of
from tests.browser import mlflow_page, needs_browser
from tests.stores import family, started

SWEEP = "-m plant=transfer_function samples=200 duration=30 controller.r=1,0.01,100"


@pytest.mark.slow
@needs_browser
def test_a_sweep_can_be_sorted_compared_and_its_figures_opened(command):
    from playwright.sync_api import expect

    command(SWEEP, tracked=True)
    jobs = family()[2]
    scores = {name: each.data.metrics["rms/y1"] for name, each in jobs.items()}
    expect.set_options(timeout=90_000)
    ui = started("-m", "framework", "ui", "--port", "0", stdout=subprocess.PIPE)
    with ui as process, contextlib.ExitStack() as stack:
        link = next(line.strip() for line in process.stdout if "http://" in line)
        address = re.match(r"http://127\.0\.0\.1:\d+/", link)[0]
        page = stack.enter_context(mlflow_page(link))
        for name in ("sweep of controller.r", *jobs):
            expect(page.get_by_role("link", name=name, exact=True)).to_be_visible()
        for descending in (True, False):
            page.get_by_test_id("sort-header-rms/y1").click()
            for row, name in enumerate(sorted(scores, key=scores.get, reverse=descending)):
                expect(
                    page.locator(f'[row-index="{row}"]').get_by_role("link", name=name, exact=True)
                ).to_be_visible()

        for row in (0, 1):
            page.locator(f'[row-index="{row}"] input[type=checkbox]').first.check()
        page.get_by_role("button", name="Compare", exact=True).click()
        expect(page.get_by_role("heading", name="Comparing 2 Runs")).to_be_visible()
        for score in sorted(scores.values())[:2]:
            expect(page.locator("main")).to_contain_text(f"{score:.5f}")

        for run, figure in [("sweep of controller.r", "comparison.png"), ("r 100", "response.png")]:
            page.goto("about:blank")
            page.goto(link)
            page.get_by_role("link", name=run, exact=True).click()
            page.get_by_role("tab", name="Artifacts").click()
            page.get_by_text(figure, exact=True).click()
            page.wait_for_function("[...document.images].some(each => each.naturalWidth > 900)")

        page.goto("about:blank")
        page.goto(link)
        page.get_by_role("link", name="sweep of controller.r", exact=True).click()
        for name in jobs:
            expect(page.get_by_role("cell", name=name).first).to_be_in_viewport()

        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        assert silence_of(address, direct=True)
