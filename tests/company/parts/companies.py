"""Small fictional companies written inline, on a flat curve."""

import datetime
import random
from unittest.mock import patch

import polars as pl

import perenne
from perenne.results import Result
from perenne.studies.core.study import Study
from tests.fund.funds import DATE, bond, holding, policy
from tests.fund.generated import generated

STILL = {
    f"scenarios.{model}.volatility": 0
    for model in ("hull_white", "equity", "property", "inflation")
} | {"scenarios.count": 1}
SAVINGS = {"fee": 0.007, "reserve_expense": 0.002, "lapse": [0.05]}
NACE = {"energy": "B06.1", "retail": "G47"}
REINSURER = {"reinsurer": "Fictional reinsurer", "credit_step": 2}
BASELINE = pl.DataFrame(
    {"pathway": "baseline", "variable": "inflation", "year": [2026, 2060], "value": 0.02}
)


def rows(listed, key):
    named = [{key: f"{key[0].upper()}{number}"} | row for number, row in enumerate(listed)]
    return pl.DataFrame(named, infer_schema_length=None, strict=False)


def cash(amount, **columns):
    return holding("cash", amount, category="state_guaranteed", **columns)


def in_fund(name, listed):
    return [row | {"euro_fund": name} for row in listed]


def par_bonds(total, rate=0.03, count=10):
    each = total / count
    return [bond(each, each, each, rate, years) for years in range(1, count + 1)]


def run(contracts, assets, assumptions, changes=None, *, rate=0.03, protection=None, **inputs):
    """A valuation, unless `changes` give another kind."""
    tables = {"policies": rows(contracts, "policy_id"), "assets": rows(assets, "holding_id")}
    if protection:
        tables["protection"] = rows(protection, "policy_id")
    tables["curve"] = pl.DataFrame({"maturity": [1, 2, 5, 10, 15, 20], "swap_rate": rate})
    settings = {"kind": "valuation", "valuation_date": DATE, "regime": "2026"}
    settings |= {"curve.ufr": rate, "curve.credit_risk_adjustment": 0, "engine.threads": 1}
    settings |= {"scenarios.count": 16, "scenarios.years": 15} | (changes or {})
    assumptions = {"products": {"plain": SAVINGS}} | assumptions
    study = {name: settings.pop(name) for name in ("kind", "valuation_date")}
    return perenne.run(study, settings, inputs=tables | {"assumptions": assumptions} | inputs)


def prepared(*arguments, **inputs):
    """The study and the inputs of `run`, uncalculated."""
    found = []
    with patch.object(Study, "calculate", lambda *given: found.append(given[:2]) or Result()):
        run(*arguments, **inputs)
    return found[0]


def orsa(contracts, assets, assumptions, changes=None, horizon=2026, **inputs):
    changes = {"kind": "orsa", "horizon": horizon} | (changes or {})
    return run(contracts, assets, assumptions, changes, pathways=BASELINE, **inputs)


def in_year(result, year, table="orsa_figures"):
    """An ORSA's figures or accounts in that year."""
    chosen = result.tables[table].filter(year=year)
    return dict(chosen["metric" if "metric" in chosen.columns else "item", "value"].rows())


def after(event, contracts, assets, assumptions, changes=None, **inputs):
    """The figures on the morning after an event, given as rows of a shock set."""
    shocks = pl.DataFrame(event, infer_schema_length=None).with_columns(shock=pl.lit("event"))
    changes = {"kind": "sensitivities"} | (changes or {})
    result = run(contracts, assets, assumptions, changes, shocks=shocks, **inputs)
    return dict(
        result.tables["sensitivities"].filter(sensitivity="event")["metric", "value"].rows()
    )


def charges(result, kind="gross"):
    return dict(result.tables["scr_tree"]["risk", kind].rows())


def of_fund(result, name):
    return dict(result.tables["fund_figures"].filter(euro_fund=name)["metric", "value"].rows())


def codes(result):
    return {finding.code for finding in result.findings}


def savings_fund(size=1e4):
    """Contracts, and assets that leave 8% of equity, with gains."""
    contracts = [policy(euro_reserve=0.6 * size), policy(age=75, euro_reserve=0.4 * size)]
    risky = [
        holding("equity", 0.13 * size, 0.1 * size),
        holding("property", 0.06 * size, 0.05 * size),
    ]
    return contracts, [*par_bonds(0.9 * size), *risky, cash(0.03 * size)]


def generated_company(seed):
    """The arguments of `run`: a generated fund, with the other parts of a company at random."""
    rng, fund = random.Random(seed), generated(seed)
    contracts, assets, assumptions = fund["contracts"], fund["assets"], fund["assumptions"]
    assets = [row | {"sector": NACE.get(row.get("sector"))} for row in [*assets, cash(400)]]
    own = {name: assumptions[name] for name in ("opening", "investment", "profit_sharing")}
    own["profit_sharing"] = own["profit_sharing"] | {"ppe_years": 15}
    assumptions["euro_funds"] = {"per": own | {"ring_fenced": rng.random() < 0.5}}
    contracts = contracts + in_fund("per", rng.sample(contracts, rng.randint(1, len(contracts))))
    held = [*assets, *in_fund("per", rng.sample(assets, rng.randint(1, len(assets))))]
    if rng.random() < 0.7:
        subsidiary = holding("equity", 60, 30, category="strategic_type2")
        held += in_fund("shareholders", [subsidiary, *par_bonds(200, count=2)])
    ends = [str(DATE + datetime.timedelta(days)) for days in rng.sample(range(30, 4000), 3)]
    assumptions["debts"] = {
        "notes": {"kind": "subordinated", "tier": 2, "book_value": 40, "rate": 0.05},
        "loan": {"kind": "senior", "book_value": 10, "rate": 0.01, "floating": rng.random() < 0.5},
        "repo": {"kind": "repo", "book_value": 30, "rate": 0.002},
    }
    for debt, end in zip(assumptions["debts"].values(), ends, strict=True):
        debt["maturity_date"] = end
    quota_share = {"kind": "quota_share", "share": 0.25, **REINSURER}
    lapse_cover = {"kind": "mass_lapse", "share": 0.8, "premium": 0.1, "end_date": "2028-06-30"}
    assumptions["treaties"] = {
        "savings": quota_share | {"deposit": rng.random() < 0.5},
        "loans": quota_share | {"covers": "protection"},
        "lapses": lapse_cover | REINSURER,
    }
    cover = {"kind": rng.choice(["decreasing", "level"]), "death_premium": 0.004, "lapse": [0.06]}
    cover |= {"disability_premium": 0.002, "disability_rates": {"30": 0.001, "60": 0.004}}
    assumptions["protection"] = {"loan": cover | {"commission": 0.3, "recovery_rate": 0.2}}
    assumptions["other_business"] = {
        "funeral": {
            "best_estimate": rng.choice([-5, 12]),
            "statutory_provision": 15,
            "cash_flows": [3, 3, 2, 2],
            "losses": {"mortality": 1.5, "lapse_mass": 0.7},
            "premiums": 2,
        }
    }
    loan = {"product": "loan", "sex": "M", "age": 40, "duration": 15, "loan_rate": 0.03}
    protection = [loan | {"capital": 2000, "seniority": n, "reserve": n} for n in (0, 4, 14)]
    changes = {"scenarios.count": 8, "scenarios.years": min(8, fund["years"])}
    changes["scenarios.steps_per_year"] = fund["steps"]
    return {
        "contracts": contracts,
        "assets": held,
        "assumptions": assumptions,
        "changes": changes,
        "protection": protection,
    }
