"""Does modelling equities by sector change a best estimate? After Francony (2024), chapter 2.

Two allocations are valued under four sector methods, before and after EIOPA's 2022 transition
shock, on common random numbers. The quick proxy for the time value of options and guarantees
(TVOG) stands beside the full figure. The fund and the curve are fictional.

    python examples/alm_experiment.py [--count 5000]
"""

import argparse
import datetime
import itertools
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

import perenne
from perenne import Result

Floats = NDArray[np.float64]

DATE = datetime.date(2023, 3, 31)
RATE = 0.025
INDEX_VOLATILITY = 0.1981
POINT = 0.01
RESERVES, ASSETS, EQUITY_SHARE = 200e6, 216e6, 0.3

# In per cent. Shocks: EIOPA's 2022 climate stress test. The rest: Francony, tables 2.1 to 2.6.
SECTORS = pl.DataFrame(
    [
        ("B05-B09", 6.1, 20.17, -37.8, 1, 50),
        ("C10-C12", 4.1, 16.56, -12.3, 3, 1.5),
        ("C13-C18", 11.9, 22.09, -10.9, 5, 2.5),
        ("C20", 6.3, 17.95, -12.7, 1, 0.5),
        ("C21-C22", 3.4, 19.39, -11.1, 2.5, 1.3),
        ("C26-C28", 17.2, 24.73, -11.1, 7, 3.5),
        ("C29-C30", 4.1, 30.57, -11.2, 6, 3),
        ("D35", 6.0, 16.02, -23.0, 3, 0),
        ("F41-F43", 2.8, 22.19, -11.5, 3, 1.5),
        ("G45-G47", 7.1, 26.14, -13.4, 1.5, 0.8),
        ("H49", 1.3, 29.44, -22.6, 1, 0),
        ("L68", 0.6, 25.52, -12.0, 1, 0.5),
        ("Other", 29.2, 26.19, -14.3, 65, 35),
    ],
    schema=["sector", "weight", "volatility", "shock", "typical", "brown"],
    orient="row",
).with_columns(pl.exclude("sector") / 100)
NAMES = SECTORS["sector"].to_list()
MINING, TEXTILES = "B05-B09", "C13-C18"
METHOD_4 = {"typical": {TEXTILES: 0.5}, "brown": {MINING: 2.0}}

# Only these nine correlations were published. The others are assumed to be 0.46.
CORRELATIONS = """\
sector,other,correlation
C13-C18,C26-C28,0.71
C13-C18,Other,0.35
C20,C26-C28,0.66
C20,Other,0.41
C26-C28,G45-G47,0.60
C26-C28,Other,0.50
C29-C30,Other,0.42
G45-G47,Other,0.44
L68,Other,0.14
"""

# Contracts earn the fund's yield less 1%, or their guarantee if that is more, and nothing else.
ASSUMPTIONS = f"""\
[products.savings]
fee = 0.01
profit_share = 1.0
lapse = [0.05]
dynamic_lapses = false
social_levies = false
mortality_factor = 0.0

[tax]
corporate = 0.0

[investment]
target = {{ equity = {EQUITY_SHARE}, bonds = {1 - EQUITY_SHARE} }}
sale_order = {{ bonds = "shortest_first" }}
reinvestment_term = 15
automatic_realisation = 1.0
liquidity_reserve = "none"

[profit_sharing]
policy = "original"
financial_share = 0.0
technical_share = 0.0
terminal_share_of_gains = 0.0
original = {{ upper_multiple = 0.0 }}
"""


def run(kind: str, inputs: Mapping[str, Any], **settings: Any) -> Result:
    curve = pl.DataFrame({"maturity": range(1, 151), "spot": RATE})
    study = {"kind": kind, "valuation_date": DATE, **settings}
    result = perenne.run(study, inputs={"curve": curve, **inputs})
    for check in result.checks:
        if not check.passed:
            print(f"A {kind} study failed its check {check.name}: {check.figures}")
    return result


def draw(count: int, volatility: float = INDEX_VOLATILITY, **sectors: Any) -> Result:
    table = SECTORS.select("sector", "weight", "volatility")
    return run(
        "scenarios",
        {"sectors": table, "sector_correlations": pl.read_csv(CORRELATIONS.encode())},
        scenarios={"count": count, "years": 30, "equity": {"volatility": volatility}},
        sectors={"other_correlations": 0.46, **sectors},
        terms=16,
    )


def holdings(allocation: str, shocked: bool) -> Floats:
    """The value of each sector, for one euro of equities before the shock."""
    weights = SECTORS[allocation].to_numpy()
    values: Floats = weights / weights.sum() * (1 + shocked * SECTORS["shock"].to_numpy())
    return values


def value(
    drawn: Result, allocation: str, shocked: bool, written_down: bool = False
) -> dict[str, float]:
    """A valuation's metrics. The central scenario is rerun on the shocked holdings too.

    The shock leaves an unrealised loss, unless it is `written_down` at the shareholders' expense.
    """
    contracts = list(itertools.product(range(1, 31), (0.0, 0.01, 0.02)))
    policies = pl.DataFrame(contracts, ["term", "guaranteed_rate"], orient="row").with_columns(
        policy_id=pl.format("P{}", pl.int_range(pl.len())),
        product=pl.lit("savings"),
        sex=pl.lit("F"),
        age=50,
        seniority=5,
        euro_reserve=RESERVES / len(contracts),
    )
    bond = ASSETS * (1 - EQUITY_SHARE) / 15
    bonds = pl.DataFrame({"maturity_date": [DATE.replace(DATE.year + n) for n in range(1, 16)]})
    bonds = bonds.with_columns(
        holding_id=pl.format("OAT {}", "maturity_date"),
        asset_type=pl.lit("fixed_bond"),
        category=pl.lit("sovereign_eea"),
        rating=pl.lit("AA"),
        coupon_rate=RATE,
        **dict.fromkeys(("nominal", "market_value", "book_value"), bond),
    )
    equities = pl.DataFrame(
        {
            "holding_id": NAMES,
            "sector": NAMES,
            "asset_type": "equity",
            "category": "type1",
            "market_value": ASSETS * EQUITY_SHARE * holdings(allocation, shocked),
            "book_value": ASSETS * EQUITY_SHARE * holdings(allocation, shocked and written_down),
        }
    ).filter(pl.col("book_value") > 0)
    inputs = {
        "policies": policies,
        "assets": pl.concat([bonds, equities], how="diagonal"),
        "assumptions": tomllib.loads(ASSUMPTIONS),
        "scenarios": drawn.datasets["scenario_set"],
    }
    return run("valuation", inputs).metrics


def portfolio_volatility(drawn: Result, values: Floats, **changed: float) -> float:
    """With the set's correlations and volatilities, some of which may be `changed` by name."""
    own = dict(drawn.tables["sector_volatilities"].filter(year=1)["sector", "volatility"].rows())
    risks = dict(
        zip(NAMES, values / values.sum() * [(own | changed)[n] for n in NAMES], strict=True)
    )
    pairs = drawn.tables["sector_model_correlations"].rows()
    cross = sum(risks[first] * risks[second] * correlation for first, second, correlation in pairs)
    return float(np.sqrt(sum(risk**2 for risk in risks.values()) + 2 * cross))


def tvog_proxy(reference: float, one_point_up: float, volatility: float) -> float:
    """A straight line through the TVOG at the index's volatility and at one point more."""
    return reference + (one_point_up - reference) * (volatility - INDEX_VOLATILITY) / POINT


def experiment(count: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Allocations by methods, central and shocked; and the proxy alone over three sweeps."""
    sets = {method: draw(count, method=method) for method in (1, 2, 3)}
    bumped, rows, lines = draw(count, INDEX_VOLATILITY + POINT, method=1), [], {}
    for allocation, factors in METHOD_4.items():
        sets[4] = draw(count, method=4, volatility_factors=factors)
        for shocked in (False, True):
            metrics = {method: value(drawn, allocation, shocked) for method, drawn in sets.items()}
            line = metrics[1]["tvog"], value(bumped, allocation, shocked)["tvog"]
            lines[allocation, shocked] = line
            for method, own in metrics.items():
                volatility = portfolio_volatility(sets[method], holdings(allocation, shocked))
                rows.append(
                    {
                        "allocation": allocation,
                        "shocked": shocked,
                        "method": method,
                        "index_volatility": sets[method].metrics["index_volatility"],
                        "volatility": volatility,
                        "best_estimate": own["best_estimate"],
                        "error_95": 1.96 * own["best_estimate_se"] / own["best_estimate"],
                        "tvog": own["tvog"],
                        "tvog_proxy": tvog_proxy(*line, volatility),
                    }
                )
    return pl.DataFrame(rows), sweeps(sets[3], lines["typical", False])


def sweeps(drawn: Result, line: tuple[float, float]) -> pl.DataFrame:
    typical, is_mining = holdings("typical", False), np.array(NAMES) == MINING
    others = typical * ~is_mining / typical[~is_mining].sum()
    rows = []
    for level in (0.05, 0.1, 0.2, 0.3, 0.4, 0.5):
        volatilities = {
            "mining_weight": portfolio_volatility(drawn, (1 - level) * others + level * is_mining),
            "mining_volatility": portfolio_volatility(drawn, typical, **{MINING: level}),
            "textiles_volatility": portfolio_volatility(drawn, typical, **{TEXTILES: level}),
        }
        rows.append({"level": level} | {n: tvog_proxy(*line, v) for n, v in volatilities.items()})
    return pl.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="Value two allocations under four sector methods.")
    parser.add_argument("--count", type=int, default=5000, help="number of scenarios")
    results, swept = experiment(parser.parse_args().count)
    money = pl.col("best_estimate", "tvog", "tvog_proxy")
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=160, float_precision=4):
        print("Amounts in millions of euros", results.with_columns(money / 1e6), sep="\n")
        print("The proxy TVOG of the typical allocation, as one input takes each level")
        print(swept.with_columns(pl.exclude("level") / 1e6))


if __name__ == "__main__":
    main()
