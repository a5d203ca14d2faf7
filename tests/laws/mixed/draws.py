"""Seeded companies that mix every feature, with an event and a real-world year for each."""

import datetime
import random

import numpy as np
import polars as pl

from perenne.company.age import Year
from perenne.company.age.renewals import renewable
from perenne.formats.insurer import policies
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.orsa.later_markets import later_markets
from perenne.portfolio.contracts.mortality import AGES
from tests.company.parts.companies import REINSURER, cash, generated_company, rows
from tests.fund.funds import DATE, table
from tests.fund.generated import generated, some

ADVERSE = ",,,true"
"""Ends a row that reaches only the contracts whose provisions rise."""
QUARTERS = [datetime.date(2026, 3, 31), datetime.date(2026, 9, 30)]


def mixed_company(seed):
    """The arguments of `companies.run`: a generated company, on any market and at any closing."""
    rng, company, fund = random.Random(f"company {seed}"), generated_company(seed), generated(seed)
    date = rng.choice([DATE, DATE, DATE, *QUARTERS])
    company["rate"] = rng.choice([-0.005, 0.01, 0.03, 0.06])
    company["changes"] |= _market(rng, fund) | {"valuation_date": date}
    company["assets"] = [*_unexpired(company["assets"], date), cash(50, euro_fund="per")]
    assumptions = company["assumptions"]
    for debt in assumptions["debts"].values():
        debt["maturity_date"] = max(debt["maturity_date"], str(date + datetime.timedelta(20)))
    _with_rarer_rules(rng, assumptions)
    for part in ("debts", "treaties", "other_business"):
        assumptions[part] = {
            n: terms for n, terms in assumptions[part].items() if rng.random() < 0.8
        }
    hedges = [
        {"holding_id": f"D{number}", "euro_fund": rng.choice(["general", "general", "per"])} | row
        for number, row in enumerate(_unexpired(fund.get("hedges", []), date))
    ]
    tables = {"derivatives": hedges, "lapse_table": fund.get("lapses")}
    if rng.random() < 0.5:
        tables["trades"] = _trades(rng, company["assets"], hedges)
    return company | {role: _frame(listed) for role, listed in tables.items() if listed}


def _frame(listed):
    return pl.DataFrame(listed, infer_schema_length=None, strict=False)


def _unexpired(lines, date):
    return [
        row
        for row in lines
        if all(row.get(end, "9999") > str(date) for end in ("maturity_date", "call_date"))
    ]


def _market(rng, fund):
    changes = {"regime": rng.choice(["2026", "2027"]), "curve.ufr": 0.033}
    changes |= {"scenarios.seed": rng.randrange(1000)}
    changes |= {"scenarios.model": rng.choice(["hull_white", "hull_white", "g2", "libor"])}
    changes |= {f"scenarios.{name}": keys for name, keys in fund.get("market", {}).items()}
    if rng.random() < 0.3:
        changes |= {"volatility_adjustment": True, "curve.risk_corrected_spread": 0.005}
    return changes


def _with_rarer_rules(rng, assumptions):
    assumptions["solvency"] = some(
        rng,
        symmetric_adjustment=rng.uniform(-0.08, 0.08),
        premiums=25,
        surplus_funds={"method": rng.choice(["flat", "cash_flow"])},
        deferred_tax=rng.choice([{"recoverable_asset": 5}, {"net_liability": 4}]),
        transitional={"gap": 20},
        liabilities={"financial_debts": 6, "trade_payables": 3},
        own_funds={"subordinated_tier1": 5, "foreseeable_dividends": 1},
        counterparties=[{"name": "Brokers", "kind": "insurance_receivable", "value": 4}],
    )
    if rng.random() < 0.4:
        pensions = {"kind": "quota_share", "covers": "per", "share": 0.4, **REINSURER}
        assumptions["treaties"]["pensions"] = pensions | some(rng, deposit=True)
    if rng.random() < 0.6:
        for product in assumptions["products"].values():
            product |= {} if product.get("kind") == "annuity" else {"ratio_band": 0}
    if rng.random() < 0.15:
        assumptions["profit_sharing"]["fdb_definition"] = "central_path"


def _trades(rng, assets, hedges):
    """Some lines are sold, whole or in part, or added to. The general fund buys new ones too."""
    listed = []
    for row in rows(assets, "holding_id").filter(pl.col("asset_type") != "cash").to_dicts():
        shares = [-1, -0.4] if row["euro_fund"] else [-1, -0.4, 0.1]
        is_kept = row["category"] in ("long_term_type1", "strategic_type2")
        if rng.random() < 0.3 and not is_kept:
            amount = rng.choice(shares) * row["market_value"]
            listed.append({name: row[name] for name in ("holding_id", "euro_fund")})
            listed[-1]["amount"] = amount
    for row in hedges:
        if row["market_value"] > 0 and rng.random() < 0.3:
            listed.append({name: row[name] for name in ("holding_id", "euro_fund")})
            listed[-1]["amount"] = -rng.choice([0.5, 1]) * row["notional"]
    terms = {"maturity_date": "2033-06-30", "rating": "A"}
    bond = {"asset_type": "fixed_bond", "category": "corporate", "nominal": 31, "coupon_rate": 0.03}
    new = {
        "BOND": bond | terms | {"amount": 30},
        "BUILDING": {"asset_type": "property", "amount": 20},
        "CAP": terms | {"kind": "cap", "strike": 0.04, "amount": 100, "premium": 2},
    }
    listed += [{"holding_id": name} | row for name, row in some(rng, **new).items()]
    return [row | {"dealing_cost": rng.choice([0, 0.004])} for row in listed]


def event_within_projection(rng, but=()):
    """Rows for `insurer.rows_of`, of the risks that a regulatory shock can carry too."""
    adverse = rng.choice(["", ADVERSE]) * (ADVERSE not in but)
    rows = [
        f"interest,{rng.choice([-0.01, 0.02])}",
        "discount,0.002",
        f"equity,{rng.choice([-0.45, 0.2])}",
        "property,-0.25",
        "spread_widening,0.015",
        "assets,-0.25,currency,USD",
        f"mortality,{rng.choice([-0.2, 0.15])}{adverse}",
        f"catastrophe,0.0015{adverse}",
        f"lapse,{rng.choice([-0.5, 0.5])}",
        "expense,0.1",
        "expense_inflation,0.01",
        f"revision,0.03{adverse}",
    ]
    return rng.sample([row for row in rows if not row.startswith(tuple(but))], rng.randint(1, 3))


def any_event(rng):
    """Also those that pay contracts out at once, or change what the market is made from."""
    rows = [
        f"mass_lapse,{rng.choice([0.1, 0.4, 1])}{rng.choice(['', ADVERSE])}",
        f"swap_rates,{rng.choice([-0.005, 0.01])}",
        "ufr,-0.005",
        "volatility_adjustment,-1",
        "equity_volatility,0.25",
        "rate_volatility,0.25",
        "disability,0.25",
    ]
    return event_within_projection(rng) + rows[:1] * (rng.random() < 0.5) + rng.sample(rows[1:], 2)


def any_year(rng, settings, company, market, contracts):
    """With new business like some of the `contracts`, in half of the years."""
    rates = market.basis.liquid.spot[None, :] + rng.uniform(-0.01, 0.015)
    closing = later_markets(settings, market, np.array(rates), "drawn")[0]
    sold = [
        row | {"policy_id": f"N{number}", "seniority": 0, "guarantee_end_date": None}
        for number, row in enumerate(rng.sample(contracts, 2))
    ]
    sales = {"new_business": policies.KIND.read(table("sales.csv", sold)).table}
    events = RealWorldYear(
        market.basis.basic,
        closing.basis.basic,
        rng.uniform(-0.35, 0.3),
        rng.uniform(-0.2, 0.1),
        rng.uniform(-0.01, 0.06),
        market.scenarios.inflation.rate,
        **(sales | {"new_business_cost": 0.5} if rng.random() < 0.5 else {}),
        **some(
            rng,
            spread_changes={"corporate": 0.01, "sovereign": -0.002},
            mortality=(-0.05,) * AGES,
            mortality_during=(0.2,) * AGES,
            dividend=rng.choice([3.0, -10.0]),
            payout=0.5,
            default_losses=(0.0, 0.0002, 0.0005, 0.002, 0.01, 0.03, 0.1),
        ),
    )
    renewed = some(rng, **renewable(company))
    return Year(events, closing, company.solvency.symmetric_adjustment, renewed)
