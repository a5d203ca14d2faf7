"""Scenario sets as datasets: those that a study drew, and those that users bring."""

import msgspec
import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.datasets import Dataset, DatasetKind
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.market.scenario_files import read_scenarios, recognises
from perenne.formats.market.scenario_layouts import SECTOR, SPREAD, bond_columns
from perenne.market.curve import Curve
from perenne.market.scenarios.credit import CreditPaths, modelled_credit, supplied_credit
from perenne.market.scenarios.sampling import ReplicateError
from perenne.market.scenarios.scenario_set import ScenarioSet, independent_error
from perenne.market.scenarios.scenario_settings import CREDIT_CLASSES, CreditSettings
from perenne.messages import Message

KIND = DatasetKind("scenario_set", "Risk-neutral economic scenarios", read_scenarios, recognises)

CURVE_TOLERANCE = 0.5e-4
"""How far an imported set's opening spot rates may lie from the curve's."""
FILE_PRECISION = 1e-4
"""What rounding, and that tolerance, may do to an imported price."""


def scenario_table(scenarios: ScenarioSet) -> pl.DataFrame:
    """A row for each date and scenario, in the wide layout that is read back."""
    dates, count = scenarios.deflator.shape
    columns = {
        "scenario": np.tile(np.arange(1, count + 1), dates),
        "time": np.repeat(scenarios.times, count),
        "deflator": scenarios.deflator,
        "equity": scenarios.equity,
        "property": scenarios.real_estate,
        "inflation": scenarios.inflation,
        **{SECTOR + name: path for name, path in scenarios.sectors.items()},
    }
    if scenarios.dividend_yield is not None:
        columns["dividend_yield"] = scenarios.dividend_yield
    if credit := scenarios.credit:
        by_date = credit.spreads[np.arange(dates) // scenarios.steps_per_year]
        columns |= {SPREAD + name: by_date[:, place] for place, name in enumerate(credit.classes)}
    if isinstance(scenarios.standard_error, ReplicateError):
        columns["replicate"] = np.tile(scenarios.standard_error.replicate + 1.0, dates)
    family = "zc" if scenarios.steps_per_year == 1 else "year_end"
    for term in range(scenarios.zero_coupon.shape[2]):
        columns[f"{family}_{term + 1}"] = scenarios.zero_coupon[:, :, term]
    return pl.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def long_table(table: pl.DataFrame) -> pl.DataFrame:
    """A stored set's table as scenario, time, variable and value."""
    return table.unpivot(index=["scenario", "time"])


def scenario_dataset(scenarios: ScenarioSet, name: str) -> Dataset:
    """A set that was drawn here. Its document keeps what the paths do not show."""
    document = {
        "spot": scenarios.curve.spot.tolist(),
        "inflation_forward": scenarios.inflation_forward.tolist(),
    }
    if scenarios.credit and scenarios.credit.model:
        document["credit"] = msgspec.to_builtins(scenarios.credit.model)
    return Dataset(KIND.name, name, scenario_table(scenarios), document)


def scenarios_from(dataset: Dataset, curve: Curve, terms: int) -> ScenarioSet:
    """The set, with bond prices for the next `terms` year-ends. It must open on `curve`.

    Between the terms that it holds, and after the last, forward rates keep their spread over the
    opening curve's forward rates.
    """
    table = dataset.table
    count = table["scenario"].n_unique()
    times = table["time"].to_numpy()[::count]
    per_year = round(1 / times[1])

    def paths(column: str) -> Floats:
        return np.array(table[column].to_numpy(), dtype=np.float64).reshape(len(times), count)

    def index(column: str) -> Floats:
        values = paths(column)
        rebased: Floats = values / values[0]
        return rebased

    deflator, inflation = index("deflator"), index("inflation")
    if "inflation_forward" in dataset.document:
        forward = _extended(np.array(dataset.document["inflation_forward"]), terms)
    else:
        # The central path's expenses follow expected inflation up to the horizon.
        span = max(terms, round(times[-1]))
        forward = _implied_inflation(deflator, inflation, per_year, span)
    groups = paths("replicate")[0] if "replicate" in table.columns else None
    zero_coupon = _zero_coupon(dataset, curve, times, terms)
    spreads: dict[str, Floats] = {
        n: paths(SPREAD + n)[::per_year] for n in CREDIT_CLASSES if SPREAD + n in table
    }
    return ScenarioSet(
        curve=curve,
        steps_per_year=per_year,
        deflator=deflator,
        zero_coupon=zero_coupon,
        equity=index("equity"),
        real_estate=index("property"),
        inflation=inflation,
        inflation_forward=forward,
        sectors={n.removeprefix(SECTOR): index(n) for n in table.columns if n.startswith(SECTOR)},
        standard_error=independent_error
        if groups is None
        else ReplicateError(np.unique(groups, return_inverse=True)[1]),
        dividend_yield=paths("dividend_yield") if "dividend_yield" in table.columns else None,
        precision=ScenarioSet.precision if "spot" in dataset.document else FILE_PRECISION,
        credit=_credit(dataset, spreads, deflator[::per_year], zero_coupon[::per_year]),
    )


def _credit(
    dataset: Dataset, spreads: dict[str, Floats], deflator: Floats, prices: Floats
) -> CreditPaths | None:
    if not spreads:
        return None
    if "credit" not in dataset.document:
        return supplied_credit(spreads, deflator, prices)
    model = msgspec.convert(dataset.document["credit"], CreditSettings)
    return modelled_credit(model, spreads, prices.shape[2])


def extrapolation_warnings(dataset: Dataset | None, terms: int) -> list[str]:
    """Said if a fund that needs `terms` bond prices is valued on a set whose own stop sooner."""
    if dataset is None or (longest := max(bond_columns(dataset.table.columns))) >= terms:
        return []
    return [
        Finding(
            "bond_terms_extrapolated",
            "note",
            "{name} holds bond terms of up to {longest:g} years, and the fund needs {terms}. The "
            "longer prices are extrapolated and are not exact martingales: look at the leak, or "
            "supply a set with longer terms.",
            about="inputs.scenarios",
            name=dataset.name,
            longest=longest,
            terms=terms,
        )
    ]


def _zero_coupon(dataset: Dataset, curve: Curve, times: Floats, terms: int) -> Floats:
    columns = bond_columns(dataset.table.columns)
    held = np.array(list(columns), dtype=np.float64)
    family = next(iter(columns.values())).rpartition("_")[0]
    values = dataset.table.select(*columns.values()).to_numpy().reshape(len(times), -1, len(held))
    logs = -held * np.log1p(values) if family == "rate" else np.log(values)
    _refuse_another_curve(dataset, curve, held, logs[0, 0], times[-1])

    prices = np.empty((len(times), logs.shape[1], terms))
    for date, time in enumerate(times):
        elapsed = time - np.floor(time + 1e-9)
        wanted = np.arange(1.0, terms + 1) - elapsed
        known = np.append(0.0, held - elapsed * (family == "year_end"))
        forward = curve.discount(time + known[1:]) / curve.discount(time)
        spreads = np.pad(logs[date] - np.log(forward), ((0, 0), (1, 0))) * (date > 0)
        right = np.clip(np.searchsorted(known, wanted - 1e-9), 1, len(held))
        weight = (wanted - known[right - 1]) / (known[right] - known[right - 1])
        spread = spreads[:, right - 1] * (1 - weight) + spreads[:, right] * weight
        prices[date] = np.exp(spread) * curve.discount(time + wanted) / curve.discount(time)
    return prices


def _refuse_another_curve(
    dataset: Dataset, curve: Curve, terms: Floats, log_prices: Floats, years: float
) -> None:
    tolerance = CURVE_TOLERANCE
    if "spot" in dataset.document:
        terms, tolerance = np.arange(1.0, years + terms[-1] + 1), 1e-10
        log_prices = np.log(Curve(np.array(dataset.document["spot"])).discount(terms))
    own, expected = np.expm1(-log_prices / terms), curve.discount(terms) ** (-1 / terms) - 1
    worst = np.argmax(np.abs(own - expected))
    if abs(own[worst] - expected[worst]) > tolerance:
        cause = Message(
            "was built on another curve: its {term:g}-year spot rate is {own:.4%}, and the "
            "study's is {expected:.4%}; check the date and volatility_adjustment",
            term=terms[worst],
            own=own[worst],
            expected=expected[worst],
        )
        raise InputError(Fault(dataset.name, cause))


def _extended(forward: Floats, terms: int) -> Floats:
    """Expected inflation goes on at the rate of the last term held."""
    beyond = np.arange(1, terms - forward.shape[1] + 1)
    further = forward[:, -1:] * (forward[:, -1:] / forward[:, -2:-1]) ** beyond
    return np.ascontiguousarray(np.hstack([forward, further])[:, :terms])


def _implied_inflation(deflator: Floats, index: Floats, per_year: int, terms: int) -> Floats:
    """The growth that makes indexed bonds fair on average: E[D(T) I(T)] / E[D(T) I(t)].

    After the last date, prices grow at the set's mean rate.
    """
    years = (len(index) - 1) // per_year
    weighted = np.einsum("ts,ys->ty", index, deflator[::per_year])
    growth = np.diagonal(weighted[::per_year]) / weighted
    yearly = growth[0, -1] ** (1 / years)
    dates = np.arange(len(index))[:, None]
    payments = dates // per_year + np.arange(1, terms + 1)
    within = np.minimum(payments, years)
    forward: Floats = growth[dates, within] * yearly ** (payments - within)
    return forward
