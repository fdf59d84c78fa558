"""A study: the rows of its table, what became of each, and their numbers as tidy tables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from fdot_prior.analysis.rows import Row, region_rows, tissue_rows
from fdot_prior.analysis.summary import Summary

type Label = str | float | None


@dataclass(frozen=True)
class Measurement:
    """A row of a study's table.

    Attributes:
        place: Such as "line 3".
        case: The case file, relative to the table's folder.
        overrides: The row's keys, as `--set` takes them.
        labels: Its other cells, by heading.
        roles: The headings that stand for "animal", "group" and "day", where the table has them.
    """

    place: str
    case: str
    overrides: tuple[str, ...]
    labels: dict[str, Label]
    roles: dict[str, str]

    def label(self, role: str) -> Label:
        return self.labels.get(self.roles.get(role, ""))


@dataclass(frozen=True)
class Outcome:
    """The result folders of a row, one for each frame; or the error that stopped it."""

    folders: tuple[Path, ...] = ()
    error: str | None = None
    bad_input: bool = False


@dataclass(frozen=True, eq=False)
class StudyRow:
    """One frame of one measurement. It has no `summary` if it failed or was not reached.

    Attributes:
        folder: For `load_result`.
        volume: Of the body.
        frame: Counted from 1 in a time series, and otherwise None.
    """

    measurement: Measurement
    outcome: Outcome
    folder: Path | None = None
    summary: Summary | None = None
    volume: float = 0.0
    frame: int | None = None
    time: float | None = None

    @property
    def verdict(self) -> str:
        """The result's own, or else "failed" or "unfinished"."""
        if self.summary is not None:
            return self.summary["verdict"]
        return "failed" if self.outcome.error else "unfinished"

    @property
    def causes(self) -> str:
        findings = self.summary["findings"] if self.summary else []
        doubts = (found["message"].rstrip(".") for found in findings if found["severity"] != "note")
        return self.outcome.error or ". ".join(doubts)

    @property
    def title(self) -> str:
        labels = [str(label) for label in self.measurement.labels.values() if label is not None]
        frame = f", frame {self.frame}" if self.frame else ""
        return f"{self.measurement.place} ({', '.join(labels[:3]) or self.measurement.case}){frame}"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `run_study` returns. `pandas.DataFrame` takes each of the three tables as it is.

    Attributes:
        rows: In the table's order, with `verdict`, `causes`, `folder` and `summary`.
    """

    rows: list[StudyRow]

    def __repr__(self) -> str:
        good = sum(row.verdict == "good" for row in self.rows)
        return f"<Study of {len(self.rows)} rows, {good} of them good>"

    @property
    def measurements(self) -> list[Row]:
        """The rows of `measurements.csv`."""
        return self._table(lambda row: [{"causes": row.causes, "misfit": _misfit(row)}])

    @property
    def regions(self) -> list[Row]:
        """The rows of `regions.csv`."""
        return self._table(lambda row: region_rows(row.summary) if row.summary else [{}])

    @property
    def tissues(self) -> list[Row]:
        """The rows of `tissues.csv`."""
        return self._table(
            lambda row: tissue_rows(row.summary, row.volume) if row.summary else [{}]
        )

    def _table(self, entries: Callable[[StudyRow], list[Row]]) -> list[Row]:
        series = any(row.frame for row in self.rows)

        def lines() -> Iterator[tuple[dict[str, Label], Row]]:
            for row in self.rows:
                when: Row = {"frame": row.frame, "time": row.time} if series else {}
                folder = "/".join(row.folder.parts[-2 - bool(row.frame) :]) if row.folder else None
                source: Row = {"case": row.measurement.case, "folder": folder}
                for entry in entries(row):
                    yield row.measurement.labels, when | {"verdict": row.verdict} | entry | source

        table = list(lines())
        ours = dict.fromkeys(key for _, line in table for key in line)
        ours |= {key: ours.pop(key, None) for key in ("case", "folder")}
        # A column of the user's, such as a caliper's `volume`, must not give way to ours.
        return [
            {key + "_in_table" * (key in ours): label for key, label in labels.items()}
            | {key: line.get(key) for key in ours}
            for labels, line in table
        ]


def _misfit(row: StudyRow) -> float | None:
    return row.summary["misfit"] if row.summary else None
