"""Shocks other than the regulatory ones. They stand beside the SCR and never enter it."""

import polars as pl

from perenne.datasets import Dataset
from perenne.results import Progress, Result
from perenne.solvency.balance import SEGMENTS
from perenne.solvency.revaluation import ValuedFund
from perenne.solvency.revaluation_stress import unmatched_keys

TABLES = {
    "shock_costs": "With inputs.shocks: each shock's cost to the fund, gross and net of the fall "
    "in FDB; a gain is negative",
    "shock_cost_segments": "With inputs.shocks: the change in each segment's best estimate and FDB",
}
_SHOWN = 8


def shock_costs(valued: ValuedFund, shocks: Dataset, progress: Progress) -> Result:
    base, error = valued.base, valued.model.scenarios.standard_error
    named = shocks.table.partition_by("shock", as_dict=True)
    costs, segments, warnings = [], [], []
    for done, ((name,), rows) in enumerate(named.items()):
        progress(done / len(named), f"Shock {name}")
        shocked = valued.revalue(rows)
        net = base.net_assets - shocked.net_assets
        costs.append(
            {
                "shock": name,
                "asset_loss": base.assets - shocked.assets,
                "best_estimate_change": net - (base.assets - shocked.assets),
                "gross": net + sum(base.fdb.values()) - sum(shocked.fdb.values()),
                "net": net,
                "net_se": error(base.net_assets_by_scenario - shocked.net_assets_by_scenario),
                "contracts_shocked": shocked.contracts_shocked,
            }
        )
        segments += [
            {
                "shock": name,
                "segment": segment,
                "best_estimate_change": shocked.best_estimate[segment]
                - base.best_estimate[segment],
                "fdb_change": shocked.fdb[segment] - base.fdb[segment],
            }
            for segment in SEGMENTS
        ]
        if keys := unmatched_keys(rows, valued.exposures):
            more = f" and {len(keys) - _SHOWN} more" if len(keys) > _SHOWN else ""
            warnings.append(f"Shock {name} meets no holding for {', '.join(keys[:_SHOWN])}{more}.")
    tables = {"shock_costs": pl.DataFrame(costs), "shock_cost_segments": pl.DataFrame(segments)}
    return Result(tables=tables, warnings=warnings)
