"""The weights of the crediting rule and of expectations, by least squares on past rates."""

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.findings import Finding
from perenne.results import Result

LEAST_YEARS = 6
"""Five changes, for two weights. Bellmane (2022) fits about ten years."""

LAST_RATE = "profit_sharing.wealth.last_rate_weight"
MARKET_RATE = "profit_sharing.wealth.market_rate_weight"
_SCHEMA = {"setting": pl.String} | dict.fromkeys(["estimate", "low", "high"], pl.Float64)


def crediting_result(rates: pl.DataFrame, confidence: float) -> tuple[Result, dict[str, float]]:
    """With the assumptions to set: none, unless all lie in their ranges.

    credited(t) = a x credited(t-1) + b x expected(t), where the market's credited rate stands for
    the expected one if it is given, and else the ten-year rate.
    """
    rates = rates.sort("year")
    credited, reference, market = (
        rates[name].to_numpy() for name in ("credited_rate", "reference_rate", "market_rate")
    )
    has_market = not np.isnan(market).any()
    designs = [np.column_stack([credited[:-1], (market if has_market else reference)[1:]])]
    if has_market:
        designs.append(np.column_stack([reference[1:] - market[:-1], np.ones(len(rates) - 1)]))
    if len(rates) < LEAST_YEARS or any(np.linalg.matrix_rank(each) < 2 for each in designs):
        thin = Finding(
            "too_few_credited_rates",
            "serious",
            "The crediting rule is not fitted: that takes {least} years of rates that vary, and "
            "{count:# is|# are} given.",
            about="inputs.credited_rates",
            least=LEAST_YEARS,
            count=len(rates),
        )
        return Result(warnings=[thin]), {}
    weights, intervals = _least_squares(credited[1:], designs[0], confidence)
    rows = [(key, weights[n], *intervals[n]) for n, key in enumerate((LAST_RATE, MARKET_RATE))]
    if has_market:
        (speed, drift), intervals = _least_squares(np.diff(market), designs[1], confidence)
        rows.append(("expected_rate.weight", speed, *intervals[0]))
        rows.append(("expected_rate.spread", -drift / speed if speed else 0.0, None, None))
        rows.append(("expected_rate.opening", market[-1], None, None))
    found = {key: float(round(value, 6)) for key, value, *_ in rows}
    outside = [
        key
        for key, value in found.items()
        if not (0 <= value <= 1 if key.endswith("weight") else abs(value) <= 0.2)
    ]
    findings = []
    if outside:
        findings.append(
            Finding(
                "crediting_fit_out_of_range",
                "serious",
                "Past rates do not follow the crediting rule: the fit puts {keys:and} out of "
                "range, so none of its settings is written.",
                about="inputs.credited_rates",
                keys=outside,
            )
        )
    fitted = pl.Series("fitted_rate", [None, *(designs[0] @ weights)], pl.Float64)
    tables = {
        "crediting_weights": pl.DataFrame(rows, _SCHEMA, orient="row"),
        "crediting_fit": rates.select(
            "year", "credited_rate", "reference_rate", "market_rate", fitted
        ),
    }
    metrics = {"last_rate_weight": found[LAST_RATE], "market_rate_weight": found[MARKET_RATE]}
    return Result(metrics, tables, warnings=findings), {} if outside else found


def _least_squares(values: Floats, design: Floats, confidence: float) -> tuple[Floats, Floats]:
    from statsmodels.regression.linear_model import OLS

    fit = OLS(values, design).fit()
    return fit.params, fit.conf_int(1 - confidence)
