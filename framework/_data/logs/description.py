"""What a report says of a log's size and sample time."""

from collections.abc import Iterator

from framework._data.logs.log import Log
from framework._data.logs.options import Data
from framework._durations import in_seconds_too, spelled
from framework._messages import Message, Setting


def size_of(log: Log) -> str:
    if response := log.response:
        (low, high), every = response.band, in_seconds_too(log.recordings[0].dt)
        band = f"{len(response.hertz)} frequencies from {low:.4g} to {high:.4g} Hz"
        return f"Data: A frequency response at {band}, for a sample every {every}."
    stretches = f" in {len(log.recordings)} segments" if len(log.recordings) > 1 else ""
    samples, dt = sum(map(len, log.recordings)), log.recordings[0].dt
    every, duration = in_seconds_too(dt), spelled(samples * dt)
    return f"Data: {samples} samples{stretches}, every {every}, {duration} in all."


def about_the_sample_time(log: Log, data: Data) -> Iterator[str]:
    if log.clock:
        yield Message(
            f"The {'times come' if data.resample else 'sample time comes'} from ", log.clock, "."
        )
    elif data.dt is None and not log.response:
        hint = f" The time seems to be in {log.time_column}." if log.time_column else ""
        remedy = Message("Set ", Setting("data", "time"), " or ", Setting("data", "dt"), ".")
        yield Message("No sample time was given, so it is taken as 1 s. ", remedy, hint)
    if data.resample:
        yield f"The log was resampled every {spelled(data.resample)}, as you asked."
    if data.start is not None or data.end is not None:
        yield "The log was cropped, as you asked."
