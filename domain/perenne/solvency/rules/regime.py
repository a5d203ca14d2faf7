"""The rules in force: dated parameters, each with its legal source and its status."""

import datetime
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from types import MappingProxyType
from typing import Literal

import numpy as np
import polars as pl

from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.settings import suggestion
from perenne.messages import Message
from perenne.solvency.rules.correlation import Correlation

Rules = Literal["2026", "2027"]
RegimeName = Literal["2026", "2027", 2026, 2027]
"""A regime as users write it."""

TOPICS = (
    "extrapolation",
    "volatility_adjustment",
    "interest_shocks",
    "correlation",
    "equity",
    "long_term_equity",
    "default",
    "risk_margin",
    "general",
)
"""What can follow the rules of one regime while the rest follows those of the other."""

_MARKET = ("interest", "equity", "property", "spread", "concentration", "currency")
RISKS = {
    "bscr": ("market", "default", "life", "health", "non_life"),
    "market_up": _MARKET,
    "market_down": _MARKET,
    "life": ("mortality", "longevity", "disability", "expense", "revision", "lapse", "catastrophe"),
    "health": ("nslt", "slt", "catastrophe"),
    "nslt": ("premium_reserve", "lapse"),
}
"""The risks of each correlation matrix."""

PARAMETERS_TABLE = "The regulatory parameters in force, each with its legal source and its status"

_CONFIRMED = "confirmed"
"""The text that the parameter's source names gives its value."""
_DOUBTS = {
    "not confirmed: text not read": Message("its legal text was not read"),
    "not confirmed: text ambiguous": Message("its legal text can be read in two ways"),
    "not confirmed: reported for 2019 only": Message("it was reported for the 2019 closing only"),
}
"""Every other status, with its reason."""
_DEPENDS_ON_THE_INSURER = ("mcr_absolute_floor",)
_OVERRIDES = "overrides"


@cache
def data_table(name: str) -> pl.DataFrame:
    """One of the tables that ship in `data/`, by its name without the extension."""
    content = (files("perenne.solvency.rules") / "data" / f"{name}.csv").read_bytes()
    return pl.read_csv(content, infer_schema_length=None)


@dataclass(frozen=True)
class _Parameter:
    """A number of the law. It has no value under rules that do not use it.

    One with no bounds is listed for reference, and cannot be overridden.
    """

    topic: str
    values: Mapping[str, float | None]
    statuses: Mapping[str, str]
    minimum: float | None
    maximum: float | None
    source: str
    description: str


@cache
def _parameters() -> dict[str, _Parameter]:
    names = sorted(entry.name for entry in (files("perenne.solvency.rules") / "data").iterdir())
    tables = [data_table(name[:-4]) for name in names if name.startswith("parameters")]
    return {
        row["name"]: _Parameter(
            row["topic"],
            {rules: row[f"value_{rules}"] for rules in ("2026", "2027")},
            {rules: row[f"status_{rules}"] for rules in ("2026", "2027")},
            row["minimum"],
            row["maximum"],
            row["source"],
            row["description"],
        )
        for table in tables
        for row in table.iter_rows(named=True)
    }


def description_of(name: str) -> str | None:
    """What a parameter is, in words."""
    return _parameters()[name].description if name in _parameters() else None


@dataclass(frozen=True)
class Regime:
    """The rules that apply at a valuation date. Make one with `regime_for`."""

    valuation_date: datetime.date
    name: Rules
    overrides: tuple[tuple[str, float], ...] = ()
    switched: frozenset[str] = frozenset()
    """The topics that follow the other regime."""

    def rules(self, topic: str) -> Rules:
        """Which regime's rules a topic follows."""
        if topic not in TOPICS:
            raise KeyError(topic)
        if topic not in self.switched:
            return self.name
        return "2027" if self.name == "2026" else "2026"

    def with_rules(self, topic: str, rules: Rules) -> "Regime":
        """The same regime, but for one topic."""
        if self.rules(topic) == rules:
            return self
        return replace(self, switched=self.switched ^ {topic})

    def value(self, name: str) -> float:
        """A parameter. Asking for one that these rules do not have is an error."""
        value = self.find(name)
        if value is None:
            raise KeyError(f"the rules in force have no {name}")
        return value

    def find(self, name: str) -> float | None:
        """A parameter, or None if these rules have none of that name."""
        parameter = _parameters().get(name)
        if parameter is None:
            return None
        value = dict(self.overrides).get(name, parameter.values[self.rules(parameter.topic)])
        return None if value is None else float(value)

    def names(self, prefix: str) -> list[str]:
        """The parameters whose names start alike."""
        return [name for name in _parameters() if name.startswith(prefix)]

    def by_solvency_ratio(self, prefix: str, ratio: float) -> float:
        """Interpolate the parameters `<prefix>_at_<per cent>`, flat outside them."""
        names = self.names(f"{prefix}_at_")
        ratios = [int(name.rpartition("_")[2]) / 100 for name in names]
        return float(np.interp(ratio, ratios, [self.value(name) for name in names]))

    def correlation(self, name: str) -> Correlation:
        """One of the matrices of `RISKS`."""
        pairs = itertools.combinations(RISKS[name], 2)
        return _matrix(name, tuple(self.value(f"correlation_{name}_{a}_{b}") for a, b in pairs))

    def caveats(self, *names: str, material: bool = False) -> list[Finding]:
        """A finding for each of these parameters that is in force, unconfirmed and not overridden.

        Name one only where the result depends on it; `material` if it could move the ratio.
        """
        return [
            Finding(
                "parameter_not_confirmed",
                "serious" if material else "rule",
                "This result relies on {name} = {value:typed}, which is not confirmed: {reason}. "
                "The table regulatory_parameters gives its source; to change or to accept it, set "
                "solvency.overrides.{name} (overrides.{name} in a capital study).",
                about=name,
                name=name,
                value=value,
                reason=_DOUBTS[status],
            )
            for name in dict.fromkeys(names)
            if (status := self._status(name)) in _DOUBTS and (value := self.find(name)) is not None
        ]

    def departures(self) -> list[Finding]:
        """A finding for each override that replaces a confirmed value with another."""
        law = replace(self, overrides=())
        return [
            Finding(
                "parameter_departs_from_law",
                "rule" if name in _DEPENDS_ON_THE_INSURER else "serious",
                "{name} is overridden: it is {value:typed}, where the rules give {legal:typed}.",
                about=name,
                name=name,
                value=value,
                legal=legal,
            )
            for name, value in self.overrides
            if law._status(name) == _CONFIRMED and (legal := law.find(name)) not in (None, value)
        ]

    def _status(self, name: str) -> str:
        if name in dict(self.overrides):
            return "overridden"
        parameter = _parameters()[name]
        return parameter.statuses[self.rules(parameter.topic)]

    def table(self) -> pl.DataFrame:
        """Every parameter in force, with its source and status."""
        rows = []
        for name, parameter in _parameters().items():
            rules, value = self.rules(parameter.topic), self.find(name)
            status = self._status(name)
            if value is not None:
                rows.append((name, value, rules, status, parameter.source, parameter.description))
        columns = ["name", "value", "rules", "status", "source", "description"]
        return pl.DataFrame(rows, schema=columns, orient="row")


def regime_for(
    valuation_date: datetime.date,
    name: RegimeName | None = None,
    overrides: Mapping[str, float] = MappingProxyType({}),
) -> Regime:
    """The regime of a date, unless one is named, with some parameters overridden."""
    starts = {str(name): first for name, first, _ in data_table("regimes").iter_rows()}
    if name is not None and str(name) not in starts:
        cause = Message("is not a regime; choose from {names}", names=list(starts))
        raise InputError(Fault("study", cause, column="regime", value=str(name)))
    reviewed = str(name) == "2027" if name else valuation_date.isoformat() >= starts["2027"]
    faults = Faults()
    faults.extend(_override_faults(overrides))
    faults.raise_any()
    regime = Regime(
        valuation_date, "2027" if reviewed else "2026", tuple(sorted(overrides.items()))
    )
    for matrix in RISKS if overrides else ():
        with faults.gathering():
            regime.correlation(matrix)
    faults.raise_any()
    return regime


def _override_faults(overrides: Mapping[str, float]) -> Iterator[Fault]:
    numbers = {
        name: (parameter.minimum, parameter.maximum)
        for name, parameter in _parameters().items()
        if parameter.minimum is not None and parameter.maximum is not None
    }
    for name, value in overrides.items():
        if name not in numbers:
            close = suggestion(name, list(numbers))
            listed = Message("the regulatory_parameters table lists them")
            cause = Message(
                "unknown parameter; {hint}", hint=close if close.endswith("?") else listed
            )
            yield Fault(_OVERRIDES, cause, column=name)
        elif not numbers[name][0] <= value <= numbers[name][1]:
            cause = Message(
                "is not between {least:typed} and {most:typed}; rates are decimals",
                least=numbers[name][0],
                most=numbers[name][1],
            )
            yield Fault(_OVERRIDES, cause, column=name, value=f"{value:.10g}")


@cache
def _matrix(name: str, entries: tuple[float, ...]) -> Correlation:
    size = len(RISKS[name])
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = entries
    matrix = upper + upper.T + np.eye(size)
    matrix.setflags(write=False)
    return Correlation(f"correlation_{name}", RISKS[name], matrix)
