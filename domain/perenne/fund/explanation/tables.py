"""Tables that explain a projection: flows, accounts, margins and single scenarios."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.fund.projection import COMPONENTS, AccountsByItem, Detail

FLOWS = {
    "deaths": ("deaths",),
    "surrenders": ("surrenders",),
    "maturities": ("maturities",),
    "annuities": ("annuities",),
    "social_levies": ("social_levies",),
    "terminal": ("terminal_reserves", "terminal_bonus"),
    "expenses": ("expenses", "overheads", "investment_expenses"),
    "commissions": ("commissions",),
    "switches": ("switches",),
    "premiums": ("premiums",),
}
"""The components that users see, and what each adds up. Premiums come in; the rest go out."""

MARGINS = {
    "financial_margin": 1,
    "euro_fees": 1,
    "unit_linked_fees": 1,
    "loadings": 1,
    "floor_benefits": -1,
    "underwriting_margin": 1,
    "expenses": -1,
    "commissions": -1,
    "debt_interest": -1,
    "tax": -1,
    "terminal_result": 1,
}
QUANTILES = {"p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95}

_SIGNS = np.array([-1.0 if name == "premiums" else 1.0 for name in FLOWS])


def _flows(amounts: Floats) -> Floats:
    """(years, segments, `FLOWS`)"""
    parts = ([COMPONENTS.index(name) for name in names] for names in FLOWS.values())
    return np.stack([amounts[:, :, part].sum(axis=2) for part in parts], axis=2)


def net_outgo(amounts: Floats) -> Floats:
    """(years, segments)"""
    outgo: Floats = _flows(amounts) @ _SIGNS
    return outgo


def _guaranteed_flows(detail: Detail) -> Floats:
    return _flows(detail.deflated - detail.discretionary)


def _by_segment_and_year(columns: dict[str, Floats], segments: Sequence[str]) -> pl.DataFrame:
    years = len(next(iter(columns.values())))
    return pl.DataFrame(
        {
            "segment": np.repeat(segments, years),
            "year": np.tile(np.arange(1, years + 1), len(segments)),
            **{name: values.T.ravel() for name, values in columns.items()},
        }
    )


def _flow_columns(amounts: Floats) -> dict[str, Floats]:
    flows = _flows(amounts)
    return {**dict(zip(FLOWS, np.moveaxis(flows, 2, 0), strict=True)), "net_outgo": flows @ _SIGNS}


def cash_flow_table(detail: Detail, segments: Sequence[str]) -> pl.DataFrame:
    """Mean deflated flows, with the reserves and policies in force as each year opens."""
    columns = _flow_columns(detail.deflated)
    columns["guaranteed_outgo"] = net_outgo(detail.deflated - detail.discretionary)
    columns["opening_reserve"], columns["policies"] = np.moveaxis(detail.in_force, 2, 0)
    return _by_segment_and_year(columns, segments)


def nominal_flow_table(detail: Detail, segments: Sequence[str]) -> pl.DataFrame:
    return _by_segment_and_year(_flow_columns(detail.nominal), segments)


def component_table(detail: Detail, segments: Sequence[str]) -> pl.DataFrame:
    """Premiums are negative here, so that each column adds up."""
    total = (_flows(detail.deflated).sum(axis=0) * _SIGNS).ravel()
    certain = (_guaranteed_flows(detail).sum(axis=0) * _SIGNS).ravel()
    return pl.DataFrame(
        {
            "segment": np.repeat(segments, len(FLOWS)),
            "component": list(FLOWS) * len(segments),
            "best_estimate": total + 0.0,
            "guaranteed": certain + 0.0,
            "fdb": total - certain,
        }
    )


def components_of(cash_flows: pl.DataFrame, of_funds: pl.DataFrame) -> pl.DataFrame:
    """A `component_table` with the business outside the funds, whose flows are in `cash_flows`.

    What that adds to the FDB is taken to lie in its maturities.
    """
    totals = cash_flows.group_by("segment", maintain_order=True).sum()
    rows = totals.unpivot(
        list(FLOWS), index="segment", variable_name="component", value_name="best_estimate"
    )
    fdb = totals.select("segment", whole=pl.col("net_outgo") - pl.col("guaranteed_outgo"))
    known = of_funds.select("segment", "component", "fdb")
    rows = rows.join(known, ["segment", "component"], "left", maintain_order="left").join(
        fdb, "segment", maintain_order="left"
    )
    is_added = pl.col("component") == "maturities"
    rows = rows.with_columns(pl.col("fdb").fill_null(0.0)).with_columns(
        pl.col("best_estimate") * (1 - 2 * (pl.col("component") == "premiums").cast(pl.Int64)),
        pl.col("fdb") + is_added * (pl.col("whole") - pl.col("fdb").sum().over("segment")),
    )
    order = pl.col("segment").replace_strict(
        totals["segment"], range(len(totals)), return_dtype=pl.Int64
    )
    guaranteed = (pl.col("best_estimate") - pl.col("fdb")).alias("guaranteed")
    return rows.sort(order, maintain_order=True).select(
        "segment", "component", "best_estimate", guaranteed, "fdb"
    )


def margin_table(accounts: AccountsByItem) -> pl.DataFrame:
    values = [
        sign * float((accounts[name] * accounts["deflator"]).sum(axis=0).mean()) + 0.0
        for name, sign in MARGINS.items()
    ]
    return pl.DataFrame({"margin": list(MARGINS), "present_value": values})


def yearly_table(accounts: AccountsByItem, central: AccountsByItem) -> pl.DataFrame:
    """Each item of the accounts by year: its mean, its quantiles and its central value."""
    items, ordered = list(accounts), np.stack(list(accounts.values()))
    _, years, count = ordered.shape
    mean = ordered.mean(axis=2)
    ordered.sort(axis=2)
    quantiles = {}
    for name, level in QUANTILES.items():
        below, share = divmod(level * (count - 1), 1)
        low, high = ordered[:, :, int(below)], ordered[:, :, min(int(below) + 1, count - 1)]
        quantiles[name] = (low + share * (high - low)).ravel()
    return pl.DataFrame(
        {
            "item": np.repeat(items, years),
            "year": np.tile(np.arange(1, years + 1), len(items)),
            "mean": mean.ravel(),
            **quantiles,
            "central": np.concatenate([central[name][:, 0] for name in items]),
        }
    )


def account_rows(accounts: AccountsByItem, scenarios: Sequence[int]) -> pl.DataFrame:
    """The full accounts of some scenarios, which are numbered from one."""
    chosen, years = np.asarray(scenarios, dtype=np.int64) - 1, len(accounts["deflator"])
    return pl.DataFrame(
        {
            "scenario": np.repeat(scenarios, years),
            "year": np.tile(np.arange(1, years + 1), len(scenarios)),
            **{name: values.T[chosen].ravel() for name, values in accounts.items()},
        }
    )


def scenario_at(quantile: float, values: Floats) -> int:
    """The number of the scenario whose value stands nearest to a quantile, by rank."""
    return int(np.argsort(values, kind="stable")[round(quantile * (len(values) - 1))]) + 1
