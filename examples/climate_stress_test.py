"""Three equity portfolios, two strategies and three granularities under a delayed transition.

After Dobresco (2025), whose findings are tested one by one. That study's pathways, curves and
contracts are not published, so this one runs the fictional `savings` insurer on the illustrative
pathways: directions can be compared, sizes only roughly. Nothing is tuned to agree.

    python examples/climate_stress_test.py [--count 1000]
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

from perenne.results import Result
from perenne.studies.core.kinds import ExampleOptions, study_kind
from perenne.studies.core.study import Study, files_in

PORTFOLIOS = ("green", "equal", "brown")
YEARS = (2025, 2030, 2040, 2050)
BASELINE, DELAYED = "baseline", "delayed_transition"
PUBLISHED_SHOCK = "acpr_derived_delayed_transition"


def calculate(count: int) -> Result:
    changes = {
        "kind": "orsa",
        "pathways": [BASELINE, DELAYED],
        "years": YEARS,
        "portfolios": PORTFOLIOS,
        "strategies": ["constant", "divest"],
        "granularities": [22, 2, 1],
        "inputs.pathways": "builtin:illustrative",
        "inputs.shocks": "builtin:acpr-derived-2023",
        "scenarios.count": count,
        "scenarios.model": "g2",
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, content in (
            study_kind("valuation").example(ExampleOptions("savings", 100, 24)).items()
        ):
            (folder / name).write_bytes(content)
        study = Study.from_file(folder / "valuation.toml", changes)
        inputs = study.read_inputs(files_in(folder))
    # In the source, unit-linked funds follow the insurer's own equities. They do so here once the
    # pathway gives no elasticity for the market as a whole.
    whole_market = (pl.col("variable") == "elasticity") & (pl.col("key") == "")
    inputs["pathways"] = replace(
        inputs["pathways"], table=inputs["pathways"].table.filter(~whole_market)
    )
    return study.calculate(inputs)


def rising(values: Sequence[float]) -> bool:
    return all(first < second for first, second in pairwise(values))


def shown(values: Sequence[float]) -> str:
    return " / ".join(f"{value:+.1%}" for value in values)


def findings(result: Result) -> Iterator[tuple[str, str, str, bool]]:
    """Each finding, its published figures, ours, and whether it holds here."""
    usual = {"strategy": "constant", "granularity": 22}

    def compared(comparison: str, metric: str, **keys: Any) -> list[float]:
        rows = result.tables["orsa_comparisons"].filter(pl.col("year").is_in(YEARS))
        keys = usual | {"pathway": DELAYED, "comparison": comparison, "metric": metric} | keys
        return rows.filter(**keys)["relative"].to_list()

    def figures(metric: str, **keys: Any) -> list[float]:
        rows = result.tables["orsa_figures"].filter(pl.col("year").is_in(YEARS), metric=metric)
        return rows.filter(**usual | keys)["value"].to_list()

    def add_ons(**keys: Any) -> pl.DataFrame:
        return result.tables["climate_add_ons"].filter(**usual | keys, shock=PUBLISHED_SHOCK)

    assets = compared("deviation", "assets", year=2050)
    ranked = assets[0] < 0 and rising(assets[::-1])
    yield "Assets fall, more the browner (2050)", "-5% / -14% / -35%", shown(assets), ranked
    brown = compared("deviation", "assets", portfolio="brown")
    yield (
        "The loss on assets widens with time (brown)",
        "to -35%",
        shown(brown),
        rising(brown[::-1]),
    )
    provisions = compared("deviation", "best_estimate", year=2050)
    yield (
        "The best estimate falls too (2050)",
        "-6% / -17% / -44%",
        shown(provisions),
        max(provisions) < 0,
    )

    everywhere = result.tables["orsa_figures"].filter(pathway=BASELINE, metric="pvfp")
    spread = everywhere.group_by("year").agg(pl.col("value").max() / pl.col("value").min() - 1)
    widest = max(spread["value"])
    yield (
        "The baseline barely depends on the case",
        "0.3% at most",
        f"{widest:.2%}",
        widest <= 0.003,
    )
    for metric, words, published in (
        ("assets", "Run-off shrinks the baseline's assets", "442 to 238"),
        ("pvfp", "Retained profit lifts the baseline's PVFP", "55 to 86"),
    ):
        first, *_, last = figures(metric, pathway=BASELINE, portfolio="equal")
        yield (
            words,
            published,
            f"{first / 1e6:.0f} to {last / 1e6:.0f}",
            (last > first) == (metric == "pvfp"),
        )

    profits = compared("deviation", "pvfp", portfolio="equal")
    yield (
        "The PVFP's deviation is deepest in 2030 (equal)",
        "-11% / -18% / -12% / -13%",
        shown(profits),
        min(profits) == profits[1],
    )
    gains = figures("equity_unrealised", pathway=DELAYED, year=2050)
    gains.insert(0, figures("equity_unrealised", pathway=BASELINE, year=2050)[1])
    yield (
        "Unrealised gains in 2050 rank baseline, green, equal, brown",
        "-6% / -8% / -21% / -41%",
        shown(gains),
        rising(gains[::-1]),
    )
    yield "They are losses, even on the baseline", "the same", shown(gains), max(gains) < 0
    for portfolio, published in (
        ("brown", "+1% / +4% / +15% / +17%"),
        ("equal", "+0.3% / +0.8% / +3% / +4.5%"),
    ):
        gain = compared("strategy_gain", "pvfp", strategy="divest", portfolio=portfolio)
        yield (
            f"Divestment raises the PVFP more and more ({portfolio})",
            published,
            shown(gain),
            rising([0, *gain]),
        )
    biases = [
        compared("granularity_bias", "pvfp", granularity=1, portfolio=name) for name in PORTFOLIOS
    ]
    peaks = [max(bias, key=abs) for bias in biases]
    yield (
        "One sector overstates the PVFP, more the browner",
        "+0.1% / +3% / +12%",
        shown(peaks),
        rising([0, *peaks]),
    )
    yield (
        "That bias peaks in 2040 (brown)",
        "+12% in 2040",
        shown(biases[2]),
        max(biases[2]) == biases[2][2] > 0,
    )

    fine = add_ons()["add_on"]
    shares = (fine / add_ons()["net_assets"]).to_list()
    yield (
        "The add-on rises from green to brown (of net assets)",
        "1.6% / 4.0% / 9.2%",
        shown(shares),
        rising([0, *shares]),
    )
    slopes = (fine / add_ons()["asset_loss"]).to_list()
    yield "The add-on for each euro lost rises too", "slightly", shown(slopes), rising(slopes)
    coarse = (add_ons(granularity=1)["add_on"] / fine - 1).to_list()
    yield (
        "One sector understates it (equal, brown)",
        "by up to 4%",
        shown(coarse[1:]),
        max(coarse[1:]) < 0,
    )
    divested = (add_ons(strategy="divest")["add_on"] / fine - 1).to_list()
    yield "Divestment hardly moves it", "about -1%", shown(divested), max(map(abs, divested)) < 0.02


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="risk-neutral scenarios")
    result = calculate(parser.parse_args().count)
    ratios = result.tables["orsa_figures"].filter(metric="solvency_ratio", pathway=DELAYED)
    verdicts = [
        (*finding, "holds" if holds else "does not hold") for *finding, holds in findings(result)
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
        print(pl.DataFrame(verdicts, ["finding", "published", "here", "verdict"], orient="row"))
    if failed := [check.name for check in result.checks if not check.passed]:
        print(f"\nFailed checks: {', '.join(failed)}")


if __name__ == "__main__":
    main()
