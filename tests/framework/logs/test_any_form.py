"""A known log in random combinations of forms comes back, or is refused. It never changes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import framework
from tests.log_forms import (
    IN_PROCESS,
    ISOLATED,
    PACKINGS,
    expected,
    rows_of,
    saved,
    stamps,
    step_test,
)
from tests.logs import read
from tests.support import seeds

SAMPLES = 160


def text(seconds, form):
    return list(stamps(seconds).strftime(form))


def minutes(seconds):
    return [f"{int(each // 60):02}:{each % 60:02.0f}" for each in seconds]


# By name: the columns for these seconds, and the shortest sample time that they can show.
CLOCKS = {
    "seconds": (lambda t: {"time": t}, 0),
    "TimeMs": (lambda t: {"TimeMs": np.round(t * 1e3) + 1200}, 1e-3),
    "TimeUS": (lambda t: {"TimeUS": np.round(t * 1e6) + 21_500_000}, 0),
    "hours": (lambda t: {"time_h": t / 3600}, 0.1),
    "since 1970": (lambda t: {"stamp": np.round(t * 1e3) + 1.8e12}, 1e-3),
    "date numbers": (lambda t: {"date": 46_000 + t / 86_400}, 1),
    "no unit": (lambda t: {"timestamp": np.round(t * 1e6) + 21_500_000}, 0),
    "iso": (lambda t: {"time": text(t, "%Y-%m-%dT%H:%M:%S.%fZ")}, 0),
    "time of day": (lambda t: {"time": text(t, "%H:%M:%S.%f")}, 0),
    "mm:ss": (lambda t: {"time": minutes(t)}, 1),
    "two columns": (lambda t: {"date": text(t, "%d.%m.%Y"), "time": text(t, "%H:%M:%S")}, 1),
}


def in_long_format(frame, time, rng):
    """A missing value becomes a bad flag on a wrong one, or a row that is absent."""
    long = frame.assign(other=rng.random(len(frame)).round(3)).melt(time, var_name="tag")
    long["quality"] = np.where(long["value"].isna(), 0, 192)
    long = long.dropna() if rng.random() < 0.5 else long.fillna({"value": -1.5})
    if rng.random() < 0.5:
        long = long.iloc[np.argsort(long.index % len(frame), kind="stable")]
    return long[["tag", *time, "value", "quality"]]


def check(folder, seed, format, packing, clock, dt, long, newest_first, fault, crop):
    """Return whether the log was read."""
    rng, (columns, shortest) = np.random.default_rng(seed), CLOCKS[clock]
    dt, (u, y) = max(dt, shortest), step_test(seed, SAMPLES)
    times = columns(dt * np.arange(SAMPLES))
    frame, lost = pd.DataFrame({**times, "heater": u, "temperature": y}), int(rng.integers(50, 100))
    first, last = (10, 140) if crop else (0, SAMPLES - 1)
    cuts = [slice(first, last + 1)]
    if fault:
        cuts = [slice(first, lost), slice(lost + 1, last + 1)]
        frame = frame.drop(lost) if fault == "row" else frame
        frame.loc[frame.index == lost, "temperature"] = np.nan
    frame = frame[::-1] if newest_first else frame
    frame = in_long_format(frame.reset_index(drop=True), list(times), rng) if long else frame
    path = saved(frame.reset_index(drop=True), folder, format, packing)
    window = {"start": (first - 0.25) * dt, "end": (last + 0.25) * dt} if crop else {}
    try:
        log = read(path, time=list(times), **window)
    except framework.Error:
        return False
    assert rows_of(log) == expected(u, y, *cuts)
    # A number without a unit can be anything. It must then be said what it was taken for.
    is_owned_up_to = clock == "no unit" and "taken as seconds" in log.notes
    assert log.parts[0].dt == pytest.approx(dt, rel=1e-6) or is_owned_up_to
    return True


FORMS = {
    "seed": seeds,
    "packing": st.sampled_from(list(PACKINGS)),
    "clock": st.sampled_from(list(CLOCKS)),
    "dt": st.sampled_from([1e-3, 0.01, 0.25, 1.0, 5.0, 60.0]),
    "long": st.booleans(),
    "newest_first": st.booleans(),
    "fault": st.sampled_from([None, "row", "value"]),
    "crop": st.booleans(),
}


def is_plain_enough(format, form):
    """Whether nothing about it is ambiguous, so that it may not be refused."""
    is_ambiguous = form["clock"] in ("no unit", "mm:ss")
    # Times of day that run on through midnight, tag after tag, do not say on which day they are.
    lacks_days = form["long"] and form["clock"] == "time of day"
    return not (
        is_ambiguous or lacks_days or (format == "labels" and form["clock"] == "two columns")
    )


@pytest.mark.slow
@settings(max_examples=250)
@given(format=st.sampled_from(list(IN_PROCESS)), form=st.fixed_dictionaries(FORMS))
def test_any_combination_of_forms(tmp_path_factory, format, form):
    was_read = check(tmp_path_factory.mktemp("log"), format=format, **form)
    assert was_read or not is_plain_enough(format, form)


@pytest.mark.slow
@pytest.mark.parametrize("format", ISOLATED)
@settings(max_examples=3)
@given(form=st.fixed_dictionaries(FORMS))
def test_any_combination_in_a_binary_format(tmp_path_factory, format, form):
    was_read = check(tmp_path_factory.mktemp("log"), format=format, **form)
    assert was_read or not is_plain_enough(format, form)
