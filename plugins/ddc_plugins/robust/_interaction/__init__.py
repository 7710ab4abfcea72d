"""Placeholder."""

from dataclasses import dataclass

from framework import Finding
from framework.verdict import Evidence


@dataclass
class Interaction:
    """Placeholder."""

    def findings(self, evidence: Evidence) -> list[Finding]:
        return []
