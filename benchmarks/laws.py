"""Run the economic laws on generated companies, through `value`, `stress` and `age`.

python benchmarks/laws.py FIRST LAST [--journal FILE] [--law PART_OF_A_NAME] [--traceback]

Seeds run from FIRST to LAST, both included. Every company takes the cheap laws of
tests/laws/mixed/laws.py, and each dearer law at its rate below. One seed in three also takes one
of the laws that the tests hold single funds to. With --law, every seed takes the laws so named, and
no other. A journal keeps each seed's outcome, so the same command resumes.
"""

import argparse
import gc
import json
import random
import sys
import time
import traceback
from collections import Counter
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.fund import test_fund_invariants
from tests.fund.roll_forward import test_ageing
from tests.laws import test_economic_laws
from tests.laws.mixed import laws

ONE_IN = {
    laws.trades_cost_their_dealing_costs_and_no_more: 8,
    laws.a_stress_costs_what_the_same_shock_costs_within_the_projection: 3,
    laws.an_event_of_no_size_changes_nothing: 10,
    laws.cohorts_give_the_figures_of_contracts_projected_apart: 12,
    laws.threads_change_no_digit: 60,
    laws.a_contract_is_worth_its_two_parts_in_any_order: 16,
    laws.the_whole_report_passes_its_checks: 10,
}
OF_FUNDS = (
    *(law for name, law in vars(test_economic_laws).items() if name.startswith("test_")),
    test_fund_invariants.test_a_shocked_fund_balances_and_leaks_nothing,
    test_fund_invariants.test_folded_equals_unfolded,
    test_fund_invariants.test_a_scenario_takes_no_notice_of_those_projected_beside_it,
    test_ageing.test_ageing_and_projecting_the_rest_reproduces_the_tail_of_one_projection,
)


def laws_of(seed, named):
    """By name, each ready to call."""
    life, rng = laws.Life(seed), random.Random(f"laws {seed}")
    of_company = [*laws.CHEAP, *(law for law in laws.DEARER if laws.applies(law, life))]
    of_funds = OF_FUNDS
    if not named:
        of_company = [law for law in of_company if rng.random() * ONE_IN.get(law, 1) < 1]
        of_funds = [rng.choice(OF_FUNDS)] if seed % 3 == seed // 3 % 3 else []
    chosen = {law.__name__: partial(law, life) for law in of_company}
    chosen |= {law.__name__.replace("test_", "fund: ", 1): partial(law, seed) for law in of_funds}
    return {name: law for name, law in chosen.items() if (named or "") in name}


def failure_of(law, in_full):
    try:
        law()
    except Exception as error:
        if in_full:
            traceback.print_exc()
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = " ".join(str(error).split()) or place.line
        return f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {cause}"
    return None


def outcomes(arguments):
    """Of each seed, the failure of each law that it took, or None."""
    journal, known = arguments.journal, {}
    if journal and journal.exists():
        known = dict(map(json.loads, journal.read_text(encoding="utf-8").splitlines()))
    for seed in range(arguments.first, arguments.last + 1):
        if seed not in known:
            chosen = laws_of(seed, arguments.law)
            known[seed] = {n: failure_of(law, arguments.traceback) for n, law in chosen.items()}
            if journal:
                with journal.open("a", encoding="utf-8") as file:
                    print(json.dumps([seed, known[seed]]), file=file)
        yield seed, known[seed]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--journal", type=Path)
    parser.add_argument("--law")
    parser.add_argument("--traceback", action="store_true")
    gc.set_threshold(50_000)
    tried, failed = Counter(), Counter()
    for seed, outcome in outcomes(parser.parse_args()):
        tried.update(list(outcome))
        for name, failure in outcome.items():
            if failure:
                failed[name] += 1
                print(f"seed {seed}, {name}: {failure}", flush=True)
    print(f"\n{'Tried':>6}{'Failed':>7}  Law")
    for name, count in sorted(tried.items(), key=lambda item: -item[1]):
        print(f"{count:6}{failed[name]:7}  {name.replace('_', ' ')}")
    print(f"{time.process_time():.0f} s of processor time")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
