"""The fictional insurer along the illustrative climate pathways."""

import json

from perenne.examples import ExampleOptions
from perenne.examples.insurers.parts import LEAST_CONTRACTS
from perenne.examples.valuation import insurer_of, study_text, valuation_date

HORIZON = 2050

_SETTINGS = """\
horizon = {horizon}
pathways = ["baseline", "delayed_transition", "hot_house"]  # also "orderly_transition"
# years = [2030, 2040, 2050]  # by default, every year is valued
driver_years = {driver_years}  # where each gap to the baseline is split by driver
# portfolios = ["own", "green", "equal", "brown"]  # each combination of these three is a case
# strategies = ["constant", "divest"]
# granularities = [22, 2, 1]
"""
_INPUTS = """\
pathways = "builtin:illustrative"  # not the ACPR's scenarios; or a table, or ngfs = "export.xlsx"
shocks = "builtin:eiopa-2022"  # an add-on, beside those of the dividend model
"""
_LIMITS = """
[limits]  # the risk appetite
solvency_ratio = 1.3
"""
_PLAN = """
[plan]
volumes = {{ {first} = 1.0, {horizon} = 1.5 }}  # multiples of new_business.csv
acquisition_cost = 0.005
# constant_balance_sheet = true  # in place of volumes
{renewed}
[capital_policy]  # the report sets the results with it beside those without
floor = 1.3  # below this ratio, no dividend
target = 1.5  # from this one on, the whole dividend
ceiling = 2.2  # own funds beyond this one are paid out

[[capital_policy.recovery]]
below = 1.2
equities_sold = 0.25

[[capital_policy.recovery]]
below = 1.0
restore_to = 1.2
"""


def _new_business(policies: int, buyers: tuple[tuple[str, int, float, int, int], ...]) -> str:
    lines = [
        "policy_id,product,sex,age,policy_count,euro_reserve,unit_linked_reserve,unit_linked_fund"
    ]
    for product, age, share, euro, units in buyers:
        count = share * policies / 200
        lines += [
            f"NEW-{product}-{sex}{age},{product},{sex},{age},{count:.5f},{count * euro:.2f},"
            f"{count * units:.2f},balanced"
            for sex in "FM"
        ]
    return "\n".join(lines) + "\n"


def business_plan(options: ExampleOptions) -> tuple[str, str, dict[str, str]]:
    """A study's further inputs and tables, and their files. An insurer with no `BUYERS` is in
    run-off."""
    inputs, plan, texts = "", "", {}
    if buyers := getattr(insurer_of(options), "BUYERS", ()):
        inputs += (
            'new_business = "new_business.csv"  # one year\'s sales; leave out for a run-off\n'
        )
        renewed = list(getattr(insurer_of(options), "RENEWED", ()))
        plan = _PLAN.format(
            renewed=f"renewed = {json.dumps(renewed)}\n" if renewed else "",
            first=min(valuation_date(options).year + 1, HORIZON - 1),
            horizon=HORIZON,
        )
        texts["new_business.csv"] = _new_business(max(options.policies, LEAST_CONTRACTS), buyers)
    return inputs, _LIMITS + plan, texts


def files(options: ExampleOptions) -> dict[str, bytes]:
    inputs, plan, texts = business_plan(options)
    ahead = [year for year in (2035, HORIZON) if year > valuation_date(options).year]
    settings = _SETTINGS.format(horizon=HORIZON, driver_years=ahead)
    comment = "The full solvency position in every year of each climate pathway."
    study = study_text("orsa", comment, options, settings, _INPUTS + inputs)
    texts["orsa.toml"] = study + plan
    return {name: text.encode() for name, text in texts.items()}
