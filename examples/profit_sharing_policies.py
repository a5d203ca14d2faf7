"""Compare the profit-sharing policies on the fictional pension fund.

    python examples/profit_sharing_policies.py [SCENARIOS]

It tests the qualitative findings of Bellmane (2022), whose totals the fund is built on, and prints
each one with its figures. `docs/profit-sharing.md` says why some do not hold.
"""

import copy
import sys
import tempfile

import polars as pl

import perenne

MILLION = 1e6
EARLY_YEARS = 15
PUBLISHED_RATIO = 1.44
"""The source's, under the original policy."""
SEVEN_YEAR_PLAN = {
    "investment.convergence_year": 2027,
    "investment.target": {
        "equity": 0.015,
        "funds": 0.261,
        "property": 0.06,
        "bonds": 0.664,
        "infrastructure": 0,
        "perpetuals": 0,
    },
}
CASES = {
    "original": {"profit_sharing.policy": "original"},
    "wealth": {"profit_sharing.policy": "wealth"},
    "competitor": {"profit_sharing.policy": "competitor"},
    "wealth, seven-year plan": SEVEN_YEAR_PLAN,
}


def changed(assumptions, changes):
    values = copy.deepcopy(dict(assumptions))
    for dotted, value in changes.items():
        table, key = dotted.split(".")
        values[table][key] = value
    return values


def value_cases(scenarios):
    with tempfile.TemporaryDirectory() as name:
        folder = perenne.example(name, insurer="pension", policies=2_000)
        assumptions = perenne.read(folder / "assumptions.toml").document
        settings = {"scenarios.count": scenarios, "output.by_scenario": True}

        def valued(case, **inputs):
            inputs["assumptions"] = changed(assumptions, CASES[case])
            return perenne.run(folder / "valuation.toml", settings, inputs=inputs)

        results = {case: valued(case) for case in CASES}
        figures = results["original"].metrics
        capital = max(0.0, PUBLISHED_RATIO * figures["scr"] - figures["own_funds"])
        assets = with_capital(pl.read_csv(folder / "assets.csv", infer_schema=False), capital)
        return results | {
            f"{case}, with capital": valued(case, assets=assets) for case in ("original", "wealth")
        }


def with_capital(assets, amount):
    """Cash in the shareholders' own fund, which policyholders have no share in."""
    line = {"holding_id": "Capital", "asset_type": "cash", "category": "state_guaranteed"}
    line |= {"euro_fund": "shareholders"}
    line |= dict.fromkeys(("market_value", "book_value"), f"{amount:.2f}")
    return pl.concat([assets, pl.DataFrame([line])], how="diagonal")


def break_even_ratio(before, after):
    """Own funds lost for each euro of SCR saved. A ratio above it rises, and one below it falls."""
    lost, saved = (before.metrics[name] - after.metrics[name] for name in ("own_funds", "scr"))
    return lost / saved


def early(result, expression, replay=None):
    """A mean over the first years, in all scenarios or in one that is replayed."""
    table = result.tables["replays" if replay else "scenario_accounts"]
    table = table.filter(replay=replay) if replay else table
    return table.filter(pl.col("year") <= EARLY_YEARS).select(expression.mean()).item()


def charge(result, shock, basis):
    return result.tables["shock_balances"].filter(shock=shock)[basis].item() / MILLION


def absorbed(result, shock):
    return 1 - charge(result, shock, "net") / charge(result, shock, "gross")


def binding_lapse(result):
    return max(("lapse_up", "lapse_down", "lapse_mass"), key=lambda s: charge(result, s, "net"))


def findings(results):
    """Each finding of the source, whether it holds, and the figures behind the verdict."""
    old, new, plan = (results[case] for case in ("original", "wealth", "wealth, seven-year plan"))
    col = pl.col

    def both(measure):
        return measure(old), measure(new)

    def metric(name):
        return both(lambda result: result.metrics[name] / MILLION)

    def largest(*names):
        return sorted(names, key=lambda name: -new.metrics[f"scr_{name}"])[:2]

    bonus = both(lambda r: early(r, (col("credited") - col("guaranteed")) / col("credited_base")))
    yield "The original policy credits less above guarantees", bonus[0] < bonus[1], bonus
    capped = early(old, col("ppe_cap_release") > 0)
    yield "Under it the PPE cap binds in most early years", capped > 0.5, (capped,)
    top_ups = both(lambda r: early(r, col("legal_top_up")) / MILLION)
    yield "It needs larger legal top-ups", top_ups[0] > top_ups[1], top_ups
    gains = both(lambda r: early(r, col("realised_gains") > 0))
    yield "The wealth policy realises gains more often", gains[0] < gains[1], gains
    swings = both(lambda r: early(r, (col("ppe") / col("reserves")).diff().over("scenario").abs()))
    yield "It keeps the PPE steadier", swings[0] > swings[1], swings
    for name, rises in (("best_estimate", True), ("own_funds", False), ("scr", False)):
        before, after = metric(name)
        yield (
            f"Switching {'raises' if rises else 'lowers'} {name}",
            (after > before) == rises,
            (before, after),
        )
    for words, end in (("", ""), (", from the source's 144%", ", with capital")):
        pair = results["original" + end], results["wealth" + end]
        before, after = (result.metrics["solvency_ratio"] for result in pair)
        yield (
            f"Switching raises the ratio{words} (before, after, break-even)",
            after > before,
            (before, after, break_even_ratio(*pair)),
        )
    for name in ("guaranteed_best_estimate", "scr_equity"):
        before, after = metric(name)
        yield (
            f"Switching leaves {name} within 0.1%",
            abs(after / before - 1) < 1e-3,
            (before, after),
        )
    shares = both(lambda result: absorbed(result, "equity_type1"))
    yield "More of the equity shock is absorbed", shares[0] < shares[1], shares
    market = largest("interest", "equity", "property", "spread", "currency")
    yield "Equity and spread dominate market risk", set(market) == {"equity", "spread"}, market
    life = largest("mortality", "longevity", "expense", "lapse", "catastrophe")
    yield "Longevity and expenses dominate life risk", set(life) == {"longevity", "expense"}, life
    for shock in ("interest_up", "mortality", "lapse_mass"):
        cost = charge(new, shock, "net")
        yield f"The shock {shock} costs nothing", cost < 0.05, (cost,)
    lapses = both(binding_lapse)
    yield (
        "The binding lapse shock flips from up to down",
        lapses == ("lapse_up", "lapse_down"),
        lapses,
    )
    down = charge(new, "interest_down", "net"), charge(new, "interest_down", "gross")
    yield "The net charge for falling rates exceeds the gross", down[0] > down[1], down
    for item, higher in (("financial_income", True), ("credited", True), ("legal_top_up", False)):
        pair = [early(new, col(item), name) / MILLION for name in ("central", "pvfp quantile 0.95")]
        yield (
            f"The favourable path has {'more' if higher else 'less'} {item}",
            (pair[1] > pair[0]) == higher,
            pair,
        )
    changes = {"best_estimate": False, "net_scr_equity": False, "net_scr_interest": False}
    changes |= {"net_scr_spread": True, "net_scr_longevity": True, "net_scr_expense": True}
    for name, rises in changes.items():
        pair = new.metrics[name] / MILLION, plan.metrics[name] / MILLION
        yield (
            f"The seven-year plan {'raises' if rises else 'lowers'} {name}",
            (pair[1] > pair[0]) == rises,
            pair,
        )


def main(scenarios=1000):
    results = value_cases(scenarios)
    names = ("best_estimate", "guaranteed_best_estimate", "fdb", "own_funds", "bscr", "scr")
    print(f"{'EUR million':26}", *(f"{case[:22]:>22}" for case in results))
    for name in names:
        print(f"{name:26}", *(f"{r.metrics[name] / MILLION:22.1f}" for r in results.values()))
    print()
    for finding, holds, figures in findings(results):
        shown = ", ".join(item if isinstance(item, str) else f"{item:.4g}" for item in figures)
        print(f"{'holds' if holds else 'FAILS'}  {finding}: {shown}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
