"""Three equity portfolios, two strategies and three granularities under a delayed transition.

After Dobresco (2025), whose findings are tested one by one. That study's pathways, curves and
contracts are not published, so this one runs the fictional `savings` insurer on a pathway that
is worked back from its table A.24: directions can be compared, sizes only roughly.

    python examples/climate_stress_test.py [--count 1000]
"""

import argparse
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import polars as pl

import perenne

PORTFOLIOS = ("green", "equal", "brown")
YEARS = (2025, 2030, 2040, 2050)
BASELINE, DELAYED = "baseline", "delayed_transition"
PUBLISHED_SHOCK = "acpr_derived_delayed_transition"
USUAL = {"strategy": "constant", "granularity": 22}
STUDY = {
    "kind": "orsa",
    "pathways": [BASELINE, DELAYED],
    "years": YEARS,
    "portfolios": PORTFOLIOS,
    "strategies": ["constant", "divest"],
    "granularities": [22, 2, 1],
    "inputs.pathways": "builtin:acpr-derived-delayed",
    "inputs.shocks": "builtin:acpr-derived-2023",
    "scenarios.model": "g2",
}


class Finding(NamedTuple):
    finding: str
    published: str
    here: str
    holds: bool


def calculate(changes: Mapping[str, Any]) -> perenne.Result:
    with tempfile.TemporaryDirectory() as scratch:
        folder = perenne.example(scratch, insurer="savings", policies=100, bonds=24)
        study = folder / "valuation.toml"
        return perenne.run(study, {**STUDY, **changes})


def rising(values: Sequence[float]) -> bool:
    return all(first < second for first, second in pairwise(values))


def shown(values: Sequence[float]) -> str:
    return " / ".join(f"{value:+.1%}" for value in values)


def path_findings(figures: pl.DataFrame, comparisons: pl.DataFrame) -> Iterator[Finding]:
    """Those of the full stress test, from the tables `orsa_figures` and `orsa_comparisons`."""

    def compared(comparison: str, metric: str, **keys: Any) -> list[float]:
        keys = USUAL | {"pathway": DELAYED, "comparison": comparison, "metric": metric} | keys
        return comparisons.filter(pl.col("year").is_in(YEARS), **keys)["relative"].to_list()

    def levels(metric: str, **keys: Any) -> list[float]:
        rows = figures.filter(pl.col("year").is_in(YEARS), metric=metric, **USUAL | keys)
        return rows["value"].to_list()

    def finding(text: str, published: str, values: Sequence[float], holds: bool) -> Finding:
        return Finding(text, published, shown(values), holds)

    assets = compared("deviation", "assets", year=2050)
    ranked = rising([*assets[::-1], 0])
    yield finding("Assets fall, more the browner (2050)", "-5% / -14% / -35%", assets, ranked)
    brown = compared("deviation", "assets", portfolio="brown")
    widens = rising(brown[::-1])
    yield finding("The loss on assets widens with time (brown)", "to -35%", brown, widens)
    owed = compared("deviation", "best_estimate", year=2050)
    yield finding("The best estimate falls too (2050)", "-6% / -17% / -44%", owed, max(owed) < 0)

    by_year = figures.filter(pathway=BASELINE, metric="pvfp").group_by("year")
    widest = max(by_year.agg(pl.col("value").max() / pl.col("value").min() - 1)["value"])
    text = "The baseline barely depends on the case"
    yield Finding(text, "0.3% at most", f"{widest:.2%}", round(widest, 3) <= 0.003)
    for metric, text, published in (
        ("assets", "Run-off shrinks the baseline's assets", "442 to 238"),
        ("pvfp", "Retained profit lifts the baseline's PVFP", "55 to 86"),
    ):
        first, *_, last = levels(metric, pathway=BASELINE, portfolio="equal")
        here = f"{first / 1e6:.0f} to {last / 1e6:.0f}"
        yield Finding(text, published, here, (last > first) == (metric == "pvfp"))

    profits = compared("deviation", "pvfp", portfolio="equal")
    text = "The PVFP's deviation is deepest in 2030 (equal)"
    yield finding(text, "-11% / -18% / -12% / -13%", profits, min(profits) == profits[1])
    gains = levels("equity_unrealised", pathway=BASELINE, year=2050, portfolio="equal")
    gains += levels("equity_unrealised", pathway=DELAYED, year=2050)
    text = "Unrealised gains in 2050 rank baseline, green, equal, brown"
    yield finding(text, "-6% / -8% / -21% / -41%", gains, rising(gains[::-1]))
    yield finding("They are losses, even on the baseline", "the same", gains, max(gains) < 0)
    for portfolio, published in (
        ("brown", "+1% / +4% / +15% / +17%"),
        ("equal", "+0.3% / +0.8% / +3% / +4.5%"),
    ):
        gain = compared("strategy_gain", "pvfp", strategy="divest", portfolio=portfolio)
        text = f"Divestment raises the PVFP more and more ({portfolio})"
        yield finding(text, published, gain, rising([0, *gain]))

    biases = [compared("granularity_bias", "pvfp", granularity=1, portfolio=p) for p in PORTFOLIOS]
    peaks = [max(bias, key=abs) for bias in biases]
    text = "One sector overstates the PVFP, more the browner"
    yield finding(text, "+0.1% / +3% / +12%", peaks, rising([0, *peaks]))
    late = max(biases[2]) == biases[2][2] > 0
    yield finding("That bias peaks in 2040 (brown)", "+12% in 2040", biases[2], late)


def shock_findings(add_ons: pl.DataFrame) -> Iterator[Finding]:
    """Those of the instantaneous shock, from the table `climate_add_ons`."""

    def column(name: str, **keys: Any) -> pl.Series:
        return add_ons.filter(**USUAL | keys, shock=PUBLISHED_SHOCK)[name]

    fine = column("add_on")
    shares = (fine / column("net_assets")).to_list()
    text = "The add-on rises from green to brown (of net assets)"
    yield Finding(text, "1.6% / 4.0% / 9.2%", shown(shares), rising([0, *shares]))
    slopes = (fine / column("asset_loss")).to_list()
    text = "The add-on for each euro lost rises too"
    yield Finding(text, "slightly", shown(slopes), rising(slopes))
    coarse = (column("add_on", granularity=1) / fine - 1).to_list()[1:]
    text = "One sector understates it (equal, brown)"
    yield Finding(text, "by up to 4%", shown(coarse), max(coarse) < 0)
    divested = (column("add_on", strategy="divest") / fine - 1).to_list()
    text = "Divestment hardly moves it"
    yield Finding(text, "about -1%", shown(divested), max(map(abs, divested)) < 0.02)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="risk-neutral scenarios")
    result = calculate({"scenarios.count": parser.parse_args().count})
    figures = result.tables["orsa_figures"]
    ratios = figures.filter(metric="solvency_ratio", pathway=DELAYED)
    findings = [
        *path_findings(figures, result.tables["orsa_comparisons"]),
        *shock_findings(result.tables["climate_add_ons"]),
    ]
    with pl.Config(
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=200,
        fmt_str_lengths=80,
        float_precision=3,
        tbl_formatting="ASCII_MARKDOWN",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
    ):
        print("Solvency ratio under the delayed transition, which the source does not calculate")
        print(ratios.pivot("year", index=["portfolio", "strategy", "granularity"], values="value"))
        print("\nTriples are green / equal / brown; series are 2025 / 2030 / 2040 / 2050")
        print(pl.DataFrame(findings))
    if failed := [check.name for check in result.checks if not check.passed]:
        print(f"\nFailed checks: {', '.join(failed)}")


if __name__ == "__main__":
    main()
