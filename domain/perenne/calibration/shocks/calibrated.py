"""What every calibration hands back: estimates in one table, and rows of a shock set."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
import polars as pl

from perenne.calibration.history.reader import Reader, series_names
from perenne.calibration.shocks.settings import Indexed
from perenne.calibration.shocks.tails import FEWEST, Estimate, Sample
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Result

TABLES = {
    "shock_estimates": "Every estimated shock, as a loss, with its 95% interval and sample size. A "
    "green index names its parent",
    "shock_samples": "The yearly returns or changes behind the estimates",
}
ENOUGH = 200
"""The years among which the 99.5% quantile is expected to be seen once."""

_SCHEMA = pl.Schema(
    dict.fromkeys(
        ("risk", "subject", "parent", "calibration_window", "method", "years"), pl.String()
    )
    | dict.fromkeys(("shock", "low", "high"), pl.Float64())
    | dict.fromkeys(("observations", "independent"), pl.Int64())
    | {"retained": pl.Boolean()}
)


@dataclass
class Calibrated:
    """`retained` shocks can be applied together; `variants` are alternatives to them."""

    risk: str
    scope: str = "all"
    result: Result = field(default_factory=Result)
    estimates: list[dict[str, object]] = field(default_factory=list)
    samples: list[pl.DataFrame] = field(default_factory=list)
    retained: list[pl.DataFrame] = field(default_factory=list)
    variants: list[pl.DataFrame] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def estimate(
        self, subject: str, window: str, method: str, found: Estimate, **labels: object
    ) -> None:
        place = {"risk": self.risk, "subject": subject, "calibration_window": window}
        self.estimates.append(
            place | {"method": method, "retained": False} | asdict(found) | labels
        )

    def sample(self, subject: str, window: str, years: str, sample: Sample) -> None:
        place = {
            "risk": self.risk,
            "subject": subject,
            "calibration_window": window,
            "years": years,
        }
        self.samples.append(pl.DataFrame({**place, "date": sample.dates, "value": sample.values}))

    def shock(self, rows: pl.DataFrame, retained: bool = False) -> None:
        if "scope" not in rows.columns and self.scope != "all":
            rows = rows.with_columns(scope=pl.lit(self.scope))
        (self.retained if retained else self.variants).append(rows)

    def headline(self, name: str, found: Estimate) -> None:
        figures = {"": found.shock, "_low": found.low, "_high": found.high}
        metrics = {name + end: value for end, value in figures.items()}
        self.result |= Result(metrics | {f"{name}_observations": found.observations})

    @property
    def table(self) -> pl.DataFrame:
        return pl.DataFrame(self.estimates, schema=_SCHEMA)

    def warn_of_size(self, what: str) -> None:
        fewest, most = min(counts := self.table["independent"]), max(counts)
        if fewest < ENOUGH:
            years = (
                f"{fewest}"
                if fewest == most
                else Message("{fewest} to {most}", fewest=fewest, most=most)
            )
            self.caveats.append(
                Finding(
                    "few_independent_years",
                    "serious",
                    "The 99.5% quantiles of {what} rest on {years} independent years, and such a "
                    "year comes once in {enough}. An empirical one is little more than the worst "
                    "year seen: read each with its interval.",
                    what=what,
                    years=years,
                    enough=ENOUGH,
                )
            )


def tables_of(parts: Sequence[Calibrated]) -> dict[str, pl.DataFrame]:
    estimates = [each.table for each in parts if each.estimates]
    samples = [sample for each in parts for sample in each.samples]
    tables = {"shock_estimates": pl.concat(estimates)} if estimates else {}
    return tables | ({"shock_samples": pl.concat(samples)} if samples else {})


def families(
    settings: Indexed,
    reader: Reader,
    key: str,
    mixes: Sequence[str] = (),
    besides: Sequence[str] = (),
) -> tuple[list[list[str]], str]:
    """Groups of a parent and its green indices, then lone indices; and the subject retained."""
    groups: dict[str, list[str]] = {}
    for green, parent in settings.green.items():
        if parent in settings.green:
            cause = Message("is itself named as a green index, so it cannot be a parent")
            raise InputError(Fault("study", cause, column=f"{key}.green.{green}", value=parent))
        groups.setdefault(parent, [parent]).append(green)
    named = settings.indices or (() if groups or mixes else series_names(reader.dataset))
    groups |= {name: [name] for name in named if name not in (*groups, *settings.green, *besides)}
    subjects = [*settings.green, *groups, *mixes]
    if len(set(subjects)) < len(subjects):
        raise InputError(
            Fault("study", Message("a mix has the name of an index"), column=f"{key}.mixes")
        )
    if not subjects or (settings.index and settings.index not in subjects):
        cause = Message(
            "is not among the series calibrated: {names}",
            names=subjects or Message("there is none"),
        )
        raise InputError(Fault("study", cause, column=f"{key}.index", value=settings.index))
    return list(groups.values()), settings.index or subjects[0]


def unnamed_choice(settings: Indexed, groups: Sequence[Sequence[str]], key: str) -> list[str]:
    """Said when no setting puts the series in an order, so that their names do."""
    if settings.index or settings.green or settings.indices or len(groups) < 2:
        return []
    return [
        Finding(
            "index_chosen_by_name",
            "note",
            "The {key} shock retained is that of {first}, the first of {count} series by name. "
            "Set {key}.index to choose.",
            about=f"{key}.index",
            key=key,
            first=groups[0][0],
            count=len(groups),
        )
    ]


def too_short(subject: str, window: str, sample: Sample, key: str) -> InputError:
    held = (
        Message("holds {count} whole years", count=sample.independent)
        if len(sample.values)
        else Message("is empty of years")
    )
    cause = Message(
        "the window {window} {held} for {subject}, and {fewest} are needed",
        window=window,
        held=held,
        subject=subject,
        fewest=FEWEST,
    )
    return InputError(Fault("study", cause, column=f"{key}.windows"))


def fall(shock: float) -> float:
    """The size of a shock-set row for an estimated loss. An estimated gain is no shock."""
    return -float(np.clip(shock, 0.0, 1.0)) + 0.0
