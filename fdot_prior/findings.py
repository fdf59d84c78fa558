"""What a run has to say about its own result. Terminal, report, JSON and Python all show these."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Literal

Severity = Literal["note", "doubtful", "bad"]
Verdict = Literal["good", "doubtful", "bad"]

logger = logging.getLogger("fdot_prior")
_collectors: ContextVar[tuple[list["Finding"], ...]] = ContextVar("collectors", default=())


@dataclass(frozen=True)
class Finding:
    """
    Attributes:
        code: A short name that programs can test for, such as "broken-optode".
        severity: "note" if it was dealt with or does no harm, "doubtful" if the image may be
            wrong, and "bad" if it is.
        message: The cause and the cure.
    """

    code: str
    severity: Severity
    message: str

    def report(self) -> None:
        """Log it as a warning, and hand it to every open `collected` block."""
        logger.warning("%s", self.message)
        for findings in _collectors.get():
            if self not in findings:
                findings.append(self)


def report(code: str, severity: Severity, message: str) -> None:
    Finding(code, severity, message).report()


@contextmanager
def collected() -> Iterator[list[Finding]]:
    """The list that gains each finding of the block."""
    findings: list[Finding] = []
    token = _collectors.set((*_collectors.get(), findings))
    try:
        yield findings
    finally:
        _collectors.reset(token)


def by_name(findings: Sequence[Sequence[Finding]], names: Sequence[str]) -> list[Finding]:
    """Of several bands or dyes: what all share is said once, and the rest with its name."""
    shared = [found for found in findings[0] if all(found in own for own in findings)]
    return shared + [
        replace(found, message=f"{name}: {found.message}")
        for name, own in zip(names, findings, strict=False)
        for found in own
        if found not in shared
    ]


def verdict(findings: Iterable[Finding]) -> Verdict:
    """The worst finding decides."""
    severities = {finding.severity for finding in findings}
    return "bad" if "bad" in severities else "doubtful" if "doubtful" in severities else "good"
