"""The example allocation study, on a fictional history of the example insurer's sectors."""

import numpy as np
import polars as pl

from perenne.examples import ExampleOptions
from perenne.examples.insurers import standard
from perenne.examples.markets import SECTORS, factor_returns, labelled_csv, last_months
from perenne.examples.valuation import study_text, valuation_date

_MONTHS = 240
_STUDY = """\
# Equity weights under climate limits. The history, classes and premia are fictional.
# For their solvency ratio: run allocation_impact.toml --set inputs.allocation=allocation@1
kind = "allocation"
valuation_date = {date}
horizons = [1, 10, 30]
short_sales = false
bootstrap = 40  # resamples behind the chosen weights' intervals; 200 by default

[inputs]
history = "fictional_sector_prices.csv"
sectors = "fictional_sector_classes.csv"
shocks = "builtin:eiopa-2022"  # for the penalty
# assets = "assets.csv"        # to see today's equities beside the frontier

[windows]  # besides the whole history
last_five_years = [{recent}, {date}]

[trend]  # brown volatilities rise with the horizon, and green ones fall
brown_growth = 0.02
green_decline = 0.01

[returns]
rate = 0.025

[returns.premia]
{premia}

[limits]
brown_cap = 0.05    # in each brown sector
green_floor = 0.10  # in each green one
maximum = {{ "D35.1" = 0.20 }}
penalty = 0.25      # times the weighted shock, added to the risk

[choice]  # becomes the dataset `allocation`
portfolio = "best_ratio"
horizon = 10
"""
_IMPACT = """\
allocation = "fictional_weights.csv"  # or "allocation@1", stored by allocation.toml
shocks = "builtin:eiopa-2022"
"""


def files(options: ExampleOptions) -> dict[str, bytes]:
    date = valuation_date(options)
    dates, random = last_months(date, _MONTHS + 1), np.random.default_rng(5)
    betas = np.array([(each.market_beta, each.carbon_beta) for each in SECTORS.values()])
    returns = factor_returns(_MONTHS) @ betas.T + random.normal(0, 0.03, (_MONTHS, len(betas)))
    levels = 100 * np.cumprod(np.pad(1 + returns, ((1, 0), (0, 0)), constant_values=1), axis=0)
    prices = pl.DataFrame({"date": dates, **dict(zip(SECTORS, levels.T, strict=True))})
    classes = pl.DataFrame(
        [
            (name, standard.SECTORS.get(name, 0.01), each.climate_class)
            for name, each in SECTORS.items()
        ],
        schema=["sector", "weight", "climate_class"],
        orient="row",
    )
    clean = classes.filter(pl.col("climate_class") != "brown")
    weights = clean.select("sector", pl.col("weight") / pl.sum("weight"))
    premia = "\n".join(f'"{name}" = {each.premium}' for name, each in SECTORS.items())
    comment = "The solvency ratio with no brown sector, beside today's."
    return {
        "allocation.toml": _STUDY.format(date=date, recent=dates[-61] + 1, premia=premia).encode(),
        "allocation_impact.toml": study_text(
            "valuation", comment, options, inputs=_IMPACT
        ).encode(),
        "fictional_weights.csv": labelled_csv(weights, 6),
        "fictional_sector_prices.csv": labelled_csv(prices, 3),
        "fictional_sector_classes.csv": labelled_csv(classes, 3),
    }
