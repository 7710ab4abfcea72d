"""A sweep, as the process that launches it sees it: the parent run, and the comparison."""

import contextlib
import dataclasses
import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from framework._cli.arguments.engine import Engine
from framework._cli.arguments.preflight import Command
from framework._cli.arguments.request import STORED_JOB
from framework._cli.arguments.sweep_size import is_tuned
from framework._cli.comparison.objective import Objective
from framework._cli.comparison.report import compare
from framework._cli.failures import is_interrupt, note_failure
from framework._cli.files import require_writable, reserve, shown, write_numbers, write_pictures
from framework._cli.finishing import Helper
from framework._cli.job import SweepJob
from framework._cli.outcome import Ledger, Outcome
from framework._cli.process import say, uninterrupted
from framework._cli.tracking.description import as_markdown
from framework._cli.tracking.links import repeating
from framework._cli.tracking.tracker import Tracker
from framework._components.description import options_of
from framework._errors import Error, unknown
from framework._page.layout import Origin

# A shorter sweep is nearly over by the time that a helper has started.
_FEWEST_HELPED_JOBS = 4


def run_sweep(engine: Engine, command: Command) -> list[Outcome]:
    config, reader = command.config, command.reader
    objective = _objective(command)
    folder = reader.home / str(config.hydra.sweep.dir)
    # The folder may have served an earlier sweep.
    ledger = Ledger(folder / ".jobs" / uuid.uuid4().hex)
    tracker = Tracker.of(command.first.tracking, reader.home)
    job = SweepJob(
        reader.for_workers(),
        ledger,
        tracker,
        objective,
        list(command.fixed),
        is_tuned(config),
        command.suggested,
        command.flags,
    )
    sweep = engine.sweeper(config, job)
    require_writable(folder, "hydra.sweep.dir")
    parent = Outcome(folder=str(folder), configuration={})
    say(*command.notes)

    stop: BaseException | None = None
    lifetime, room = contextlib.ExitStack(), contextlib.ExitStack()
    try:
        job.helper = _helper(command, tracker)
        # This also creates a new store before any two jobs can try to.
        with uninterrupted():
            options = {k: v for k, v in command.fixed.items() if not k.startswith("tracking")}
            options |= command.swept
            tracker.begin_sweep(parent, _name(command), options, ledger.folder, lifetime)
        # Should a disk fill, there is still room for the comparison, and to close the parent run.
        reserve(folder, room)
        if tracker.store and tracker.store.database:
            reserve(tracker.store.database.parent, room)
        try:
            sweep()
        except Exception:
            # A launcher gives up at the first job that dies, while others may be at work.
            ledger.close()
            ledger.wait()
            raise
    except (Exception, KeyboardInterrupt) as error:
        stop = KeyboardInterrupt() if is_interrupt(error) else error
    with uninterrupted(), lifetime:
        ledger.close()
        if job.helper is not None:
            job.helper.close()
        room.close()
        outcomes = ledger.read()
        problems = _conclude(parent, outcomes, objective, stop, command, tracker)
    if isinstance(stop, KeyboardInterrupt):
        raise stop
    if problems:
        raise Error("\n".join(problems)) from stop
    return outcomes


def _helper(command: Command, tracker: Tracker) -> Helper | None:
    """Other launchers keep the cores busy by themselves."""
    is_serial = str(command.config.hydra.launcher._target_).endswith(".BasicLauncher")
    if not is_serial or command.jobs < _FEWEST_HELPED_JOBS:
        return None
    from joblib import cpu_count

    # A system may allow no further process, or no semaphore.
    with contextlib.suppress(OSError, NotImplementedError):
        return Helper(tracker) if cpu_count() > 1 else None
    return None


def _conclude(
    parent: Outcome,
    outcomes: Sequence[Outcome],
    objective: Objective,
    stop: BaseException | None,
    command: Command,
    tracker: Tracker,
) -> list[str]:
    """Write, show and log what there is. Returns what went wrong."""
    interrupted = isinstance(stop, KeyboardInterrupt)
    is_full = any(isinstance(each, OSError) for each in (stop, stop and stop.__cause__))
    # Hydra writes its own files first, and leaves them cut short if it cannot go on.
    for own in Path(parent.folder).glob("*/.hydra") if is_full else ():
        if list(own.parent.iterdir()) == [own]:
            shutil.rmtree(own, ignore_errors=True)
    for each in outcomes:
        if each.status == "RUNNING" and interrupted:
            each.status = "KILLED"
        elif each.status == "RUNNING":
            note_failure(each, Error("Its process ended before its result was saved."))
    problems = _problems(outcomes, objective, None if interrupted else stop)
    parent.status = "KILLED" if interrupted else "FAILED" if problems else "FINISHED"
    parent.error = "\n".join(problems)
    ended = [each for each in outcomes if each.status != "KILLED"]
    parent.configuration = {
        "sweep": options_of(objective),
        "jobs": [
            {name: getattr(each, name) for name in ("varied", "configuration", "metrics")}
            for each in ended
        ],
    }
    try:
        report = compare(ended, objective)
        parent.metrics = dict(report.metrics)
        say("", *report.summary)
        parent.description = as_markdown(report.summary)
        folder = Path(parent.folder)
        where = shown(folder, command.reader.home)
        origin = Origin(repeating(command.words, bool(command.reader.stored), where))
        title = f"The {_name(command)}"
        write_numbers(folder, report, parent.configuration, parent.files)
        write_pictures(folder, report, parent.files, title, origin)
        say("", f"Files in {where}, beside a folder for each job:", "  " + " ".join(parent.files))
    except Error as error:
        problems.append(str(error))
        parent.status, parent.error = "FAILED", "\n".join(problems)
    finally:
        tracker.end_sweep(parent, [] if is_full else ended)
    say(*tracker.directions(parent.run_id, sweep=True))
    return problems


def _problems(
    outcomes: Sequence[Outcome], objective: Objective, stop: BaseException | None
) -> list[str]:
    failed = [each for each in outcomes if each.status == "FAILED"]
    problems = [f"{len(failed)} of {len(outcomes)} jobs failed:"] if failed else []
    problems += [f"  Job {each.number} ({each.name}): {each.error}" for each in failed]
    metrics = {name for each in outcomes for name in each.metrics}
    if objective.metric and metrics and objective.metric not in metrics:
        problems.append(str(unknown("metric", objective.metric, metrics, " in sweep.metric")))
    elif stop is not None:
        problems.append(f"The sweep ended early. {type(stop).__name__}: {stop}")
    return problems


def _objective(command: Command) -> Objective:
    """With a sweeper that optimises, it and the comparison are given the same goal."""
    objective, config = command.first.objective, command.config
    if not is_tuned(config):
        return objective
    if objective.goal is None and _told_to_maximise(config):
        objective = dataclasses.replace(objective, goal="max")
    maximise = objective.maximises(
        objective.metric or command.suggested or command.first.job.objective
    )
    config.hydra.sweeper.direction = "maximize" if maximise else "minimize"
    return dataclasses.replace(objective, goal="max" if maximise else "min")


def _told_to_maximise(config: DictConfig) -> bool:
    direction = config.hydra.sweeper.direction
    if OmegaConf.is_list(direction):
        raise Error("A job returns one metric, so hydra.sweeper.direction takes one value.")
    name = getattr(direction, "name", direction)
    if name not in ("minimize", "maximize"):
        raise unknown("direction", name, ("minimize", "maximize"))
    return bool(name == "maximize")


def _name(command: Command) -> str:
    keys = [key for each in command.reader.stored for key in each.varied] or list(command.swept)
    over = ", ".join(key for key in dict.fromkeys(keys) if key != STORED_JOB)
    return f"{'tuning' if is_tuned(command.config) else 'sweep'} of {over or 'one job'}"
