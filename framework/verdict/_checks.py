"""Running the checks on the evidence, and what their findings amount to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from framework._errors import Error
from framework._experiment.report import Report
from framework._messages import Finding, Message, fault_in_words
from framework._registry.traits import traits_of
from framework.verdict._evidence import Evidence

_STAGES = ("log", "models", "loops")


class Check(Protocol):
    """A rule that the evidence of a design must pass. Its ``traits`` may say that it needs less."""

    def findings(self, evidence: Evidence, /) -> Iterable[Finding | Report]:
        """Return or yield what speaks against the design. The evidence must stay as it is.

        A ``Report`` shows what the check found out. Its summary, whose first line is the heading,
        and its figures become a section of the task's report, with its metrics and its tables.
        """


@dataclass(frozen=True)
class Verdict:
    """Whether the data support a design or a model.

    Example:
        >>> print(Verdict([Finding("backlash", "The valve has backlash.")]))
        This design is doubtful, for one reason.
    """

    findings: Sequence[Finding]
    subject: str = "design"
    """What is judged."""
    reports: Mapping[str, Sequence[Report]] = field(default_factory=dict)
    """What the checks show, by the evidence that they need: "log", "models" or "loops"."""

    def shown(self, *stages: str) -> list[Report]:
        """Return the reports of the checks that need these kinds of evidence, or of all."""
        return [each for stage in stages or _STAGES for each in self.reports.get(stage, ())]

    @property
    def supported(self) -> bool:
        """Whether no finding is fatal."""
        return not any(each.fatal for each in self.findings)

    @property
    def reasons(self) -> list[Finding]:
        """The findings that are more than notes, the fatal ones first."""
        counted = (each for each in self.findings if each.severity != "note")
        return sorted(counted, key=lambda each: not each.fatal)

    @property
    def notes(self) -> list[str]:
        """The messages of the other findings."""
        return [each.message for each in self.findings if each.severity == "note"]

    def __str__(self) -> str:
        if not self.supported:
            return f"The data cannot support this {self.subject}."
        if count := len(self.reasons):
            reasons = "one reason" if count == 1 else f"{count} reasons"
            return f"This {self.subject} is doubtful, for {reasons}."
        return f"The data support this {self.subject}."


def verdict_on(evidence: Evidence, checks: Mapping[str, Check], subject: str = "design") -> Verdict:
    """Run every check for which the evidence suffices. One that fails is itself a doubt.

    Args:
        evidence: What is known.
        checks: By their names, as ``framework.create_all("check")`` gives them.
        subject: What the verdict calls that which is judged.

    Example:
        >>> import framework
        >>> from framework.logs import Log
        >>> idle = Evidence(log=Log([framework.Recording(u=[1, 1, 1, 1], y=[0, 1, 0, 1])]))
        >>> [each.code for each in verdict_on(idle, framework.create_all("check")).findings]
        ['constant_input']
    """
    reached = 0 if evidence.models is None else 2 if evidence.loops else 1
    needs = {name: _STAGES.index(traits_of(each).needs) for name, each in checks.items()}
    findings, reports = [], {stage: list[Report]() for stage in _STAGES}
    for name in sorted((each for each in checks if needs[each] <= reached), key=needs.__getitem__):
        try:
            for each in checks[name].findings(evidence):
                if isinstance(each, Report):
                    reports[_STAGES[needs[name]]].append(each)
                elif isinstance(each, Finding):
                    findings.append(each)
                else:
                    raise Error(f"It must give Findings, but gave a {type(each).__name__}.")
        except Exception as error:  # The design must outlast a check's fault, but not in silence.
            text = Message(f"The check '{name}' could not be made. ", fault_in_words(error))
            findings.append(Finding("check_failed", text))
    return Verdict(findings, subject, reports)


def refusal(error: Error, evidence: Evidence, verdict: Verdict) -> Error:
    """Return the error for a task that cannot go on, with whatever the log shows of the cause.

    Args:
        error: What stopped it.
        evidence: What was known until then.
        verdict: The verdict on that. The error has its findings as the attribute ``findings``.
    """
    heading = f"No {verdict.subject} was made." if verdict.supported else str(verdict)
    fatal, doubts = (
        [x.message for x in verdict.reasons if x.fatal is each] for each in (True, False)
    )
    reasons = (
        Message("  - ", each) for each in [*fatal, Message(error), *doubts, *evidence.log.notes]
    )
    refused = Error(Message.joined([heading, *reasons], "\n"))
    refused.findings = verdict.reasons
    return refused
