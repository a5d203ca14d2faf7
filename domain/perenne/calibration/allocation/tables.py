"""The portfolios found, as the tables of a result."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.allocation.portfolios import Solved

TABLES = {
    "portfolios": "By window, horizon and whether the limits hold: the named portfolios and each "
    "point of the frontier, with yearly expected log return, risk and ratio",
    "portfolio_weights": "The weights of the named portfolios, and of the chosen frontier's points",
    "allocation_sectors": "Each sector's class, limits, shock and yearly moments, by window and "
    "horizon",
}
_TYPES = {
    **dict.fromkeys(("horizon", "point", "months"), pl.Int64()),
    **dict.fromkeys(("shock_loss", "low", "high"), pl.Float64()),
}


def figures(solved: Solved, weights: Floats, losses: Floats | None) -> dict[str, float]:
    problem, classes = solved.problem, np.array(solved.window.sectors.classes)
    found = {
        "expected_return": float(weights @ problem.means),
        "risk": problem.risk(weights),
        "ratio": problem.ratio(weights, solved.rate),
        "brown_share": float(weights[classes == "brown"].sum()),
        "green_share": float(weights[classes == "green"].sum()),
    }
    return found | ({} if losses is None else {"shock_loss": float(weights @ losses)})


def portfolio_tables(
    cases: Sequence[Solved],
    chosen: tuple[Solved, str],
    interval: Floats | None,
    held: Mapping[str, Floats],
    losses: Floats | None,
) -> dict[str, pl.DataFrame]:
    """`chosen` is a case and one of its named portfolios, whose weights have the `interval`."""
    portfolios, weights_of = [], []
    for case in cases:
        for name, point, weights in _portfolios(case, held):
            is_chosen = (case, name) == chosen
            place = _place(case) | {"limited": case.limited, "portfolio": name, "point": point}
            place["chosen"] = is_chosen
            row = place | figures(case, weights, losses)
            portfolios.append(row | {"shock_loss": row.get("shock_loss")})
            if point is None or case is chosen[0]:
                low, high = interval if is_chosen and interval is not None else (None, None)
                own = {"sector": case.window.sectors.names, "weight": weights}
                weights_of.append(_typed(pl.DataFrame(place | own | {"low": low, "high": high})))
    strictest = {(case.window.name, case.horizon): case for case in cases}
    return {
        "portfolios": _typed(pl.DataFrame(portfolios, infer_schema_length=None)),
        "portfolio_weights": pl.concat(weights_of),
        "allocation_sectors": pl.concat(_sectors(case, losses) for case in strictest.values()),
    }


def _portfolios(
    case: Solved, held: Mapping[str, Floats]
) -> Iterator[tuple[str, int | None, Floats]]:
    """Those `held` keep to no limit, so they stand with the free ones."""
    for name, weights in {**case.named, **({} if case.limited else held)}.items():
        yield name, None, weights
    for point, weights in enumerate(case.frontier, start=1):
        yield "frontier", point, weights


def _place(case: Solved) -> dict[str, object]:
    return {"calibration_window": case.window.name, "horizon": case.horizon}


def _sectors(case: Solved, losses: Floats | None) -> pl.DataFrame:
    window, problem = case.window, case.problem
    columns = {
        "months": len(window.indices.dates) if window.indices else None,
        "sector": window.sectors.names,
        "climate_class": window.sectors.classes,
        "expected_return": problem.means,
        "volatility": np.sqrt(np.diag(problem.covariance)),
        "shock_loss": losses,
        "minimum": problem.lower,
        "maximum": problem.upper,
    }
    return _typed(pl.DataFrame(_place(case) | columns))


def _typed(table: pl.DataFrame) -> pl.DataFrame:
    return table.cast({name: kind for name, kind in _TYPES.items() if name in table.columns})
