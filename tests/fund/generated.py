"""Seeded insurers that mix every product, asset and rule at random.

Whatever is added here comes under the invariants, and under the economic laws of tests/laws.
"""

import random

from tests.fund.funds import bond, derivative, holding, policy


def some(rng, **options):
    """Each setting at its value or left out."""
    return {name: value for name, value in options.items() if rng.random() < 0.55}


def _product(rng, kind):
    common = some(
        rng,
        guarantee="gross",
        profit_share=0.9,
        premium_years=rng.randint(1, 8),
        group_pension=True,
        fee=0.007,
        premium_loading=0.03,
        surrender_penalty=0.01,
        premium_commission=0.02,
        reserve_commission=0.002,
        expense_per_policy=0.2,
        expense_per_claim=0.5,
        premium_expense=0.01,
        reserve_expense=0.001,
        benefit_expense=0.004,
        mortality_factor=0.8,
        disability_rate=0.01,
        disability_benefit=20,
    )
    if kind == "annuity":
        return (
            common
            | {"kind": kind, "retirement_age": 64}
            | some(
                rng,
                exit_rate=0.03,
                payments_per_year=rng.choice([2, 4, 12]),
                paid_in_arrears=True,
                revisable=True,
                former_reserving_table="TPRV93",
                blend_end_year=2030,
            )
        )
    return (
        common
        | {"unit_linked_fund": "balanced"}
        | some(
            rng,
            lapse=[0.02, 0.1, 0.04],
            partial_surrender=[0.03],
            dynamic_lapses=False,
            unit_linked_fee=0.009,
            unit_linked_commission=0.003,
            premium_unit_linked_share=0.4,
            switch_to_unit_linked=0.05,
            switch_to_euro=0.03,
            switch_loading=0.005,
            switch_expense=0.002,
        )
    )


def _policy(rng, name, kind):
    age = rng.choice([45, 60, 60, 70, 85])
    row = policy(product=name, sex=rng.choice("MF"), age=age, seniority=rng.randint(0, 3))
    row |= {"euro_reserve": rng.uniform(10, 200), "guaranteed_rate": rng.choice([0, 0.01, 0.035])}
    if kind == "savings":
        own = {"unit_linked_reserve": rng.uniform(5, 90), "unit_linked_fund": "shares"}
        return row | some(rng, term=rng.randint(1, 20), premium=6, policy_count=3, **own)
    if rng.random() < 0.4:
        row |= {"reversion": 0.6, "spouse_age": age - 2}
    if age < 64:
        row |= some(rng, premium=5, additional_premium=2)
    return row | some(rng, annuity=row["euro_reserve"] / 18)


def _assets(rng):
    rated = {"category": "corporate", "rating": "BBB"}
    lines = [
        bond(300, 280, 270, 0.04, rng.randint(1, 25)),
        bond(95, 110, 100, 0.01, 7, maturity_date="2032-04-17", **rated),
        bond(30, 30, 30, 0.02, 1, maturity_date="2026-03-01"),
        bond(70, 60, 100, 0.0, 14, "zero_coupon_bond"),
        bond(81, 80, 80, 0.006, 5, "floating_bond", **rated),
        bond(110, 100, 100, 0.007, 9, "linked_bond"),
        holding("perpetual_bond", 45, 50, nominal=50, coupon_rate=0.05, **rated),
        holding("equity", 130, 90, sector="energy", currency="USD"),
        holding("equity", 60, 85, sector="retail", income_yield=0.04),
        holding("equity", 25, 20, category="long_term_type1"),
        holding("property", 70, 40),
        holding("infrastructure", 30, 28),
        holding("fund", 40, 35),
        holding(
            "fund",
            55,
            60,
            equity_share=0.3,
            bond_share=0.5,
            property_share=0.1,
            cash_share=0.1,
            duration=4.5,
        ),
        holding("cash", 40, rating="A"),
    ]
    return rng.sample(lines, rng.randint(1, len(lines)))


def _investment(rng, steps):
    methods = ["full", "cash_driven", "buy_only"]
    classes = ["bonds", "equity", "property", "infrastructure", "funds", "perpetuals", "cash"]
    weights = [rng.choice([0, 1, 2]) + 6 * (name == "bonds") for name in classes]
    target = {name: weight / sum(weights) for name, weight in zip(classes, weights, strict=True)}
    corridor = {name: [weight / 2, min(1, weight + 0.03)] for name, weight in target.items()}
    steering = {"target": target} | some(rng, corridor=corridor, convergence_year=2031)
    orders = some(
        rng,
        bonds=rng.choice(["shortest_first", "highest_gain"]),
        equity=rng.choice(["pro_rata", "highest_gain"]),
        property="highest_gain",
    )
    return (steering if rng.random() < 0.7 else {}) | some(
        rng,
        method=rng.choice(methods),
        interim_method=rng.choice(methods),
        rebalancings_per_year=rng.choice([2, 4, 12]) if steps == 12 else 1,
        deficit_sales="overweight_first",
        sale_order=orders,
        reinvestment_term=rng.choice([1, 5, 15]),
        automatic_realisation=0.1,
        liquidity_reserve=rng.choice(["at_once", "none"]),
        capitalisation_net_of_tax=False,
    )


def _with_hedges_and_credit(arguments, rng):
    """Drawn apart, and for half of the seeds, so that the plain portfolios stay as they are."""
    rated = {"category": "corporate", "rating": "A"}
    assets = [
        bond(52, 51, 50, 0.05, 20, call_date="2030-06-30", **rated),
        bond(38, 40, 40, 0.02, 9, call_date="2026-09-30", call_price=1.01, **rated),
        bond(33, 30, 30, 0.01, 6, "convertible_bond", equity_share=0.3, **rated),
        bond(20, 20, 20, 0.01, 4, "floating_bond", category="securitisation", rating="AA"),
        bond(24, 25, 25, 0.01, 8, "linked_bond", category="corporate", rating="BB"),
        holding("equity", 14, 16, impairment=9, currency="USD"),
    ]
    hedges = [
        derivative("cap", 300, 0.04, 10, 4.5, 6, term=10),
        derivative("floor", -50, 0.01, 6, -0.4, start_date="2027-06-30", rating="BB"),
        derivative("payer_swaption", 100, 0.04, 5, 1.4, 2, term=10, clearing="bilateral"),
        derivative("receiver_swaption", 40, 0.02, 2, 0.3, term=5, maturity_date="2027-05-15"),
        derivative("payer_swap", 80, 0.03, 15, -1.5, 0, counterparty="Bank", collateral=1),
        derivative("receiver_swap", 30, 0.025, 3, 0.2, 0, maturity_date="2028-08-31"),
        derivative("equity_put", 60, 0.8, 3, 2.3, 3, counterparty="Bank"),
        derivative("equity_call", -20, 1.1, 1, -0.3, maturity_date="2026-06-30", rolled=True),
        derivative("currency_forward", 90, None, 2, 0.8, 0, currency="USD"),
    ]
    arguments["assets"] += rng.sample(assets, rng.randint(0, len(assets)))
    arguments["hedges"] = rng.sample(hedges, rng.randint(0, len(hedges)))
    arguments["market"] = some(rng, credit={"volatility": 0.07, "loadings": {"sovereign": 0.3}})
    assumptions = arguments["assumptions"]
    assumptions["investment"] |= some(
        rng,
        impairment_threshold=0.2,
        liquidity_spreading_years=5,
        new_funds={"equity": 0.2, "bonds": 0.8, "duration": 3},
        bond_purchases=[
            {"weight": 0.5},
            {"weight": 0.3, "term": 7, "credit": "high_yield"},
            {"weight": 0.2, "term": 20, "credit": "sovereign"},
        ],
    )
    if "liquidity_reserve" in assumptions["opening"]:
        assumptions["opening"]["liquidity_deferral"] = 1
    return arguments


def generated(seed):
    """The arguments of `funds.valued`."""
    rng = random.Random(seed)
    steps = rng.choice([1, 1, 12])
    kinds = {f"product{number}": rng.choice(["savings", "annuity"]) for number in range(3)}
    sharing = {"policy": rng.choice(["wealth", "original", "competitor"])} | some(
        rng,
        ppe_refresh=rng.random() < 0.5,
        ppe_cap=0.03,
        ppe_years=rng.choice([3, 15]),
        carry_losses_forward=False,
        premium_allowance=0.045,
        dividend_share=0.4,
        equity_cap=0.1,
        realisable=["property", "funds"],
    )
    assumptions = {
        "products": {name: _product(rng, kind) for name, kind in kinds.items()},
        "unit_linked_funds": {
            "balanced": {"equity": 0.4, "bonds": 0.5, "cash": 0.1, "duration": 6.3},
            "shares": {"equity": 0.8, "property": 0.2},
        },
        "opening": some(rng, capitalisation_reserve=8, liquidity_reserve=2)
        | {"ppe": 30, "ppe_vintages": [10, 5, 15]},
        "expenses": some(rng, fixed=0.5, one_off=1, investment=0.001, inflation_margin=0.005),
        "tax": some(rng, turnover=0.0016),
        "investment": _investment(rng, steps),
        "profit_sharing": sharing,
    }
    names = rng.choices(list(kinds), k=rng.randint(1, 14))
    arguments = {
        "contracts": [_policy(rng, name, kinds[name]) for name in names],
        "assets": _assets(rng),
        "assumptions": assumptions,
        "curve": [-0.02, 0.0, 0.03, 0.15][seed % 4],
        "steps": steps,
        "years": rng.choice([8, 25] if steps == 12 else [1, 12, 60]),
        "count": 8,
    }
    sharing |= some(rng, common_rate="gross")
    assumptions["expenses"] |= some(rng, fixed_follows_book=True)
    if seed % 8 >= 4:
        arguments = _with_hedges_and_credit(arguments, random.Random(-seed))
    return _with_own_terms(arguments, random.Random(-seed)) if seed % 3 else arguments


def _with_own_terms(arguments, rng):
    """What only some insurers have: laws by product, terms on the row, floors and expectations."""
    assumptions = arguments["assumptions"]
    assumptions["dynamic_laws"] = {
        "nervous": {"alpha": -0.03, "beta": 0.0, "most": 0.2},
        "mild": {"beta": -0.002, "gamma": 0.0, "most": 0.1, "least": -0.01},
    }
    assumptions["expected_rate"] = some(
        rng, weight=0.25, spread=0.004, regulated_savings=0.9, opening=0.026
    )
    assumptions["profit_sharing"] |= some(rng, budget=[0.027, 0.024], margin_limit=0.3)
    products, lapses = assumptions["products"], []
    for name, product in products.items():
        product |= some(rng, paid_up_rate=0.1, age_shifts={"F": {20: -4, 62: -2}, "M": {0: 1}})
        if product.get("kind") == "annuity":
            continue
        product |= some(
            rng,
            lapse_law="nervous" if product.get("dynamic_lapses", True) else None,
            partial_surrender_law="mild",
            unit_bonus={10: 0.005, 30: 0.01},
            floor_charge=0.001,
            floor_risk_charge=0.02,
            floor_end_age=75,
            ratio_band=0.3,
        )
        laws = some(
            rng, lapse=0.1, partial_surrender=0.05, surrender_penalty=0.05, paid_up_rate=0.2
        )
        lapses += [
            {"product": name, "seniority": seniority, "age": age}
            | {law: rng.uniform(0, most) for law, most in laws.items()}
            for seniority in (0, 2, 5)
            for age in (18, 61, 72)
            if laws
        ]
    for row in arguments["contracts"]:
        row |= some(rng, fee=0.005, reserve_commission=0.003, profit_share=0.95)
        is_annuity = products[row["product"]].get("kind") == "annuity"
        row |= _annuity_terms(rng) if is_annuity else _savings_terms(rng, row)
    return arguments | {"lapses": lapses or None}


def _annuity_terms(rng):
    certain = rng.choice([1, 2, 10])
    terms = some(
        rng, certain_years=certain, annuity_years=certain + rng.choice([0, 5]), annuity_growth=0.02
    )
    step = {"annuity_step": rng.choice([-0.3, 0.5]), "step_years": rng.choice([1, 4])}
    return terms | (step if rng.random() < 0.4 else {})


def _savings_terms(rng, row):
    ends = f"{rng.choice([2024, 2026, 2029])}-12-31"
    terms = some(rng, unit_linked_fee=0.007, unit_linked_commission=0.002, guarantee_end_date=ends)
    if "premium" not in row:
        terms |= some(rng, withdrawal=row["euro_reserve"] * rng.choice([0.04, 0.3]))
    if units := row.get("unit_linked_reserve"):
        terms["death_floor"] = units * rng.uniform(0.8, 1.5)
        if "term" in row:
            terms |= some(rng, maturity_floor=1.2 * units)
    return terms
