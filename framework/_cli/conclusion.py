"""The end of a sweep: what all the jobs in its folder come to is shown, written and logged."""

import contextlib
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from framework._cli.arguments.preflight import Command
from framework._cli.failures import note_failure
from framework._cli.files import shown, write_numbers, write_pictures
from framework._cli.job import SweepJob
from framework._cli.outcome import Outcome
from framework._cli.planning import Plan
from framework._cli.process import say
from framework._cli.sweep_folder import SweepFolder
from framework._cli.tracking.links import repeating
from framework._components.description import options_of
from framework._errors import Error, unknown
from framework._experiment.report import Report
from framework._page.layout import Origin
from framework.reporting import columns_of, counted
from framework.sweeps import Sweep, SweepReport
from framework.verdict._preview import CLOSED_LOOP_ERROR

_MOST_NAMED = 12


@dataclass
class Conclusion:
    command: Command
    job: SweepJob
    folder: SweepFolder
    plan: Plan
    parent: Outcome
    stop: BaseException | None
    """What ended the sweep early."""

    def reach(self, name: str, reports: Mapping[str, SweepReport]) -> list[Outcome]:
        """Return the jobs that the command asked for. What went wrong is the parent's error."""
        parent, stop, tracker = self.parent, self.stop, self.job.tracker
        is_full = any(isinstance(each, OSError) for each in (stop, stop and stop.__cause__))
        # Hydra writes its own files first, and leaves them cut short if it cannot go on.
        for own in self.folder.path.glob("*/.hydra") if is_full else ():
            if list(own.parent.iterdir()) == [own]:
                shutil.rmtree(own, ignore_errors=True)
        jobs, superseded = self.plan.counting(self._ended())
        by_subdir = {each.subdir: each for each in jobs}
        asked = [by_subdir[each] for each in self.plan.asked if each in by_subdir]
        problems = self._problems(list({each.subdir: each for each in asked}.values()))
        report = self._report(jobs, superseded, reports, problems)
        try:
            say("", *report.summary)
            self._write(jobs, report, f"The {name}")
        except Error as error:
            problems.append(str(error))
        finally:
            parent.error, is_killed = "\n".join(problems), isinstance(stop, KeyboardInterrupt)
            parent.status = "KILLED" if is_killed else "FAILED" if problems else "FINISHED"
            tracker.end_sweep(parent, jobs, report.summary, has_room=not is_full)
        say(*tracker.directions(parent.run_id, sweep=True))
        return asked

    def _ended(self) -> list[Outcome]:
        jobs = self.folder.jobs()
        # If one design is ranked in closed loop, all are.
        shared = CLOSED_LOOP_ERROR if any(x.suggested == CLOSED_LOOP_ERROR for x in jobs) else None
        for each in jobs:
            has_died = each.status == "RUNNING" and each.command == self.folder.command
            if has_died and not isinstance(self.stop, KeyboardInterrupt):
                note_failure(each, Error("Its process ended before its result was saved."))
                with contextlib.suppress(Error):
                    self.folder.ledger.write(each)
            each.objective = self.job.objective.chosen(each.metrics, shared or each.suggested)
        return [each for each in jobs if each.status in ("FINISHED", "FAILED")]

    def _problems(self, jobs: Sequence[Outcome]) -> list[str]:
        failed, stop = [each for each in jobs if each.status == "FAILED"], self.stop
        problems = [f"{len(failed)} of {len(jobs)} jobs failed:"] if failed else []
        problems += [f"  Job {each.number} ({each.name}): {each.error}" for each in failed]
        metric, metrics = self.job.objective.metric, {x for each in jobs for x in each.metrics}
        if metric and metrics and metric not in metrics:
            problems.append(str(unknown("metric", metric, metrics, " in sweep.metric")))
        elif isinstance(stop, Exception):
            problems.append(f"The sweep ended early. {type(stop).__name__}: {stop}")
        return problems

    def _report(
        self,
        jobs: Sequence[Outcome],
        superseded: Sequence[Outcome],
        reports: Mapping[str, SweepReport],
        problems: list[str],
    ) -> Report:
        counts = {
            "jobs": len(jobs),
            "failed_jobs": sum(each.status == "FAILED" for each in jobs),
            "diverged_jobs": sum(each.diverged for each in jobs),
        }
        if not jobs:
            return Report(metrics=counts, summary=["No job came to an end."])
        whole = Report(metrics=counts)
        for name, each in reports.items():
            try:
                whole = _joined(whole, each.report(Sweep(jobs, self.job.tuned, self.job.objective)))
            except Exception as error:
                problems.append(f"The report '{name}' failed. {type(error).__name__}: {error}")
        notes, tables = [], {}
        if outdated := [str(each.number) for each in jobs if not self.plan.is_current(each)]:
            more = f" and {len(outdated) - _MOST_NAMED} more" * (len(outdated) > _MOST_NAMED)
            notes.append(
                "These jobs were run with earlier code or data, and run again if a command asks "
                f"for them: {', '.join(outdated[:_MOST_NAMED])}{more}."
            )
        if superseded:
            rows = [{"job": each.number, **each.varied, **each.metrics} for each in superseded]
            tables["superseded"] = columns_of(rows)
            notes.append(f"superseded.csv has {counted(len(rows), 'job')} that others replace.")
        return _joined(whole, Report(metrics={}, summary=notes, tables=tables))

    def _write(self, jobs: Sequence[Outcome], report: Report, title: str) -> None:
        parent, command = self.parent, self.command
        stored = ("varied", "configuration", "metrics")
        parent.metrics = dict(report.metrics)
        parent.configuration = {
            "sweep": options_of(self.job.objective),
            "jobs": [{name: getattr(each, name) for name in stored} for each in jobs],
        }
        where = shown(Path(parent.folder), command.reader.home)
        origin = Origin(repeating(command.words, bool(command.reader.stored), where))
        with self.folder.new_summary(parent.files) as draft:
            write_numbers(draft, report, parent.configuration, parent.files)
            write_pictures(draft, report, parent.files, title, origin)
        say("", f"Files in {where}, beside a folder for each job:", "  " + " ".join(parent.files))


def _joined(first: Report, second: Report) -> Report:
    named = ("metrics", "tables", "figures", "texts", "binaries")
    both: dict[str, Any] = {x: {**getattr(first, x), **getattr(second, x)} for x in named}
    return Report(summary=[*first.summary, *second.summary], **both)
