"""Time the valuation: python benchmarks/valuation.py [CASE...]. Run it on a quiet machine.

Every case has 1,000 scenarios and 50 years unless it says otherwise. A `perenne run` is timed as a
process, from its start to the stored result, in a store that already exists. Times are medians.
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
from msgspec.structs import replace
from release import command

import perenne
from perenne import examples
from perenne.company.assembly import assemble
from perenne.company.value import value
from perenne.examples import ExampleOptions
from perenne.examples.insurers.company.hedges import of_funds
from perenne.fund.model import FundModel
from perenne.studies.core.study import Study, files_in


def write(folder, change=None, **options):
    """The example's files; `change` rewrites its policies."""
    files = examples.example_files(ExampleOptions(**options), ["valuation"])
    examples.write(files, folder, overwrite=True)
    if change:
        path = folder / "policies.csv"
        change(pl.read_csv(path, infer_schema_length=None)).write_csv(path)
    return folder / "valuation.toml"


def run(label, folder, *settings, change=None, repeats=3, policies=100_000, bonds=2_000, **options):
    """Each repeat is in a store that holds a small run, so the inputs are stored each time."""
    arguments = [word for setting in settings for word in ("--set", setting)]
    study = write(folder, change, policies=policies, bonds=bonds, **options)
    small = write(folder / "small", policies=10, bonds=3)
    timings = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as home:
            command(home, "run", small, "--set", "scenarios.years=1")
            timings.append(command(home, "run", study, *arguments))
    seconds, memory, metrics = sorted(timings, key=lambda timing: timing[0])[repeats // 2]
    print(f"{label}: {seconds:.2f} s, {memory:.2f} GB, {metrics['cohorts']:,.0f} cohorts")


def best_estimate(folder):
    """From tables in memory: folding, scenario generation and the projection."""
    one_product = pl.lit("multi_fund").alias("product")
    study = Study.from_file(
        write(folder, lambda t: t.with_columns(one_product), policies=1_000, bonds=200)
    )
    inputs, settings, timings = study.read_inputs(files_in(folder)), study.settings, []
    for seed in range(16):
        settings = replace(settings, scenarios=replace(settings.scenarios, seed=seed))
        start = time.perf_counter()
        company, market = assemble(settings, inputs)
        scenarios = market.scenario_set(company.main_fund.terms)
        drawn = time.perf_counter()
        model = FundModel(company.main_fund, scenarios, market.curves.basic, market.threads)
        model.project(model.base_case).outgo.mean()
        timings.append((time.perf_counter() - start, time.perf_counter() - drawn))
    seconds, fund_alone = map(statistics.median, zip(*timings[1:], strict=True))
    print(
        f"one best estimate, 1,000 policies: {seconds:.3f} s, of which {fund_alone:.3f} s after "
        f"folding and drawing the scenarios; {company.main_fund.book.cohort_count} cohorts"
    )


def files_to_scr(folder):
    run("1,000,000 policies", folder, policies=1_000_000)


def annuities(folder):
    run("100,000 contracts, a third annuities", folder, insurer="mixed")
    run("the same, monthly", folder, "scenarios.steps_per_year=12", insurer="mixed", repeats=1)
    run("100,000 savings policies, monthly", folder, "scenarios.steps_per_year=12", repeats=1)


def distinct_guarantees(count):
    step = pl.int_range(pl.len()) % count * 1e-8
    return lambda table: table.with_columns((pl.col("guaranteed_rate") + step).round(10))


def growth(folder):
    run("ten times the cohorts", folder, change=distinct_guarantees(10), repeats=1)
    run("ten times the bonds", folder, bonds=20_000, repeats=1)
    run("ten times the scenarios", folder, "scenarios.count=10000", repeats=1)
    for policies in (500, 5_000):
        label = f"{policies:,} policies, no two alike"
        run(label, folder, change=distinct_guarantees(policies), policies=policies, repeats=1)


def stresses(folder):
    """Sixteen, in fact: the whole built-in library. The target is 30 s."""
    options = ExampleOptions(policies=100_000, bonds=2_000)
    examples.write(examples.example_files(options, ["valuation", "sensitivities"]), folder)
    before = os.times()
    seconds, memory, metrics = command(folder / "home", "run", folder / "stresses.toml")
    used = sum(os.times()[2:4]) - sum(before[2:4])
    print(
        f"{metrics['cases']:.0f} stresses with capital, 100,000 policies: {seconds:.1f} s, "
        f"{used:.1f} s of processor, {memory:.2f} GB"
    )


def several_funds(folder):
    """The same cohorts in one fund and in three, each with a third of every holding."""
    study = write(folder, policies=100_000, bonds=2_000)
    policies, assets = (
        pl.read_csv(folder / f"{name}.csv", infer_schema_length=None)
        for name in ("policies", "assets")
    )
    funds = {"online": "second", "heritage": "second", "private": "third", "classic": "third"}
    policies = policies.with_columns(
        euro_fund=pl.col("product").replace_strict(funds, default=None)
    )
    shares = policies.group_by("euro_fund").agg(pl.sum("euro_reserve"))
    assumptions = dict(perenne.read(folder / "assumptions.toml").document)
    assumptions["opening"] = {"last_credited_rate": 0.025}
    amounts = pl.col("market_value", "book_value", "nominal")
    is_bond = pl.col("asset_type") == "fixed_bond"
    parts = []
    for place, (name, reserves) in enumerate(shares.rows()):
        own = assets.filter(~is_bond | (pl.int_range(pl.len()) % 3 == place))
        own = own.with_columns(amounts * pl.when(is_bond).then(3.0).otherwise(1.0))
        scale = 1.13 * reserves / own["book_value"].sum()
        parts.append(own.with_columns(amounts * scale, euro_fund=pl.lit(name, pl.String)))
    three = {"policies": policies, "assets": pl.concat(parts)}
    three["assumptions"] = assumptions | {"euro_funds": {"second": {}, "third": {}}}
    one = {"policies": policies.drop("euro_fund"), "assets": assets, "assumptions": assumptions}
    for label, inputs in {"one fund": one, "three funds": three}.items():
        timings = []
        for seed in range(4):
            start = time.perf_counter()
            cohorts = perenne.run(study, {"scenarios.seed": seed}, inputs=inputs).metrics["cohorts"]
            timings.append(time.perf_counter() - start)
        print(f"{label}, in memory: {statistics.median(timings[1:]):.2f} s, {cohorts:.0f} cohorts")


def sampling(folder):
    """Not a timing: the leak and the standard errors over 60 seeds."""
    for insurer in ("standard", "savings"):
        over_seeds(insurer, write(folder, insurer=insurer), 60)


def over_seeds(label, path, seeds):
    inputs, runs = Study.from_file(path).read_inputs(files_in(path.parent)), []
    for seed in range(1, seeds + 1):
        settings = Study.from_file(path, {"scenarios.seed": seed}).settings
        position = value(*assemble(settings, inputs))
        runs.append(position.capital.metrics | position.standard_errors)
    table = pl.DataFrame(runs)
    print(f"{label}: median size of the leak {table['leak'].abs().median():.3%}")
    for name in ("best_estimate", "own_funds", "scr", "solvency_ratio"):
        spread = table[name].std()
        ratios = table[f"{name}_se"] / spread
        print(
            f"  {name}: spread {spread:.3g}; standard error over the spread: median "
            f"{ratios.median():.2f}, from {ratios.min():.2f} to {ratios.max():.2f}"
        )


def hedges(folder):
    """10,000 bonds, then the same with 200 derivatives and credit risk."""
    study = Study.from_file(write(folder, policies=100_000, bonds=10_000))
    insurer, market = assemble(study.settings, study.read_inputs(files_in(folder)))
    books = dict.fromkeys(("general", "per"), insurer.main_fund.books.assets)
    table = of_funds(books, insurer.date, market.curves.basic, copies=25).drop("euro_fund")
    table.with_columns(book_value=0.0).write_csv(folder / "derivatives.csv")
    run("100,000 policies, 10,000 bonds", folder, bonds=10_000)
    more = "inputs.derivatives=derivatives.csv", "scenarios.credit.volatility=0.05"
    run("with 200 derivatives and credit risk", folder, *more, bonds=10_000)


CASES = [
    best_estimate,
    files_to_scr,
    hedges,
    annuities,
    growth,
    stresses,
    several_funds,
    sampling,
]

if __name__ == "__main__":
    for case in CASES:
        if case.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as name:
                case(Path(name))
