import datetime
import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.errors import InputError
from perenne.formats.insurer.assets.holding_columns import CREDIT_CATEGORIES, EQUITY_CATEGORIES
from perenne.solvency.assumptions import Counterparty
from perenne.solvency.risks import default
from perenne.solvency.risks.concentration import SingleName, concentration_risk, single_names
from perenne.solvency.risks.spread import spread_stress, spread_stresses
from perenne.solvency.risks.tree import basic_scr
from perenne.solvency.rules.regime import regime_for
from tests.solvency.small_fund import M, exposures, holding

TODAY = regime_for(datetime.date(2026, 12, 31))
REVIEWED = regime_for(datetime.date(2027, 12, 31))


@pytest.mark.parametrize(
    ("category", "step", "duration", "expected"),
    [
        # RiskDataScience
        ("corporate", 1, 0, 0.011),
        ("corporate", 2, 12, 0.115),
        ("corporate", 4, 7, 0.275),
        ("corporate", None, 15, 0.295),
        ("covered", 0, 17, 0.095),
        ("sovereign_non_eea", 2, 7, 0.067),
        ("infrastructure", 1, 12, 0.0677),
        # Regulation 2015/35, Art. 176 and 180
        ("corporate", 4, 20, 0.465),
        ("corporate", 4, 21, 0.471),
        ("corporate", 6, 99, 1),
        ("sovereign_eea", 5, 10, 0),
        ("sovereign_non_eea", None, 4, 0.12),
        ("covered", 2, 4, 0.056),
        ("infrastructure", None, 4, 0.0668),
        ("infrastructure_corporate", 3, 4, 0.0752),
        ("infrastructure_corporate", 4, 4, 0.18),
    ],
)
def test_spread_stress(category, step, duration, expected):
    assert spread_stress(category, step, duration, TODAY) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"collateral_cover": 1.2}, 0.06),
        ({"collateral_cover": 0.95}, (0.12 + 0.05) / 2),
        ({"collateral_cover": 0.5}, 0.12),
        ({"issuer_type": "insurer", "solvency_ratio": 2.5}, 0.044),
        ({"issuer_type": "insurer", "solvency_ratio": 1.485}, (0.056 + 0.1) / 2),
        ({"issuer_type": "bank"}, 0.18 - (0.18 - 0.1) * 5 / 27),
        ({"issuer_type": "insurer_below_mcr"}, 0.3),
    ],
)
def test_unrated_bonds_of_duration_four(terms, expected):
    assert spread_stress("corporate", None, 4, TODAY, **terms) == pytest.approx(expected)


@given(st.sampled_from(CREDIT_CATEGORIES), st.floats(0, 60))
def test_a_worse_rating_never_lowers_the_stress(category, duration):
    stresses = [spread_stress(category, step, duration, TODAY) for step in range(7)]
    assert all(0 <= better <= worse <= 1 for better, worse in itertools.pairwise(stresses))


@pytest.mark.parametrize(
    ("category", "currency", "stress", "names"),
    # Regulation 2015/35, Art. 176(3), 180(2) and 180(3): four years at step 2
    [
        ("sovereign_eea", "SEK", 0, []),
        ("sovereign_eea", "USD", 4 * 0.014, ["standard"]),
        ("sovereign_non_eea", "USD", 4 * 0.011, ["sovereign_non_eea"]),
        ("sovereign_non_eea", "EUR", 4 * 0.014, ["standard"]),
        ("sovereign_supranational", "USD", 0, []),
    ],
)
def test_a_state_is_favoured_in_its_own_currency_and_a_development_bank_in_any(
    category, currency, stress, names
):
    bond = exposures(
        holding("a", "bond", category, 1, duration=4.0, credit_step=2, currency=currency)
    )
    assert spread_stresses(bond, TODAY) == pytest.approx([stress])
    assert [name.category for name in single_names(bond, TODAY)] == names


@pytest.mark.parametrize(("category", "step", "named"), [("junk", 1, "junk"), ("covered", 9, "9")])
def test_an_unknown_category_or_step_is_refused_by_name(category, step, named):
    with pytest.raises(InputError, match=f'"{named}" is not a'):
        spread_stress(category, step, 5, TODAY)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ([("standard", 2, 500)], 98.7),
        ([("standard", 2, 29), ("standard", 2, 31)], 0.21),
        ([("covered", 1, 200)], 6),
    ],
)
def test_concentration(names, expected):
    # jonmaestro10/Actuarial
    assert concentration_risk([SingleName("x", *name) for name in names], 1000) == pytest.approx(
        expected
    )


def test_exposures_join_by_issuer_with_their_mean_step_rounded_up():
    held = exposures(
        holding("a", "bond", "corporate", 90, issuer="Group", credit_step=2),
        holding("b", "equity", "type1", 10, issuer="Group"),
        holding("c", "bond", "covered", 50, issuer="Group", credit_step=0),
        holding("d", "cash", "bank", 50, issuer="Group"),
        holding("e", "equity", "type1", 50, issuer="Group", unit_linked=True),
        holding("f", "equity", "type1", 50, issuer="Group", looked_through=True),
        holding("state", "bond", "sovereign_eea", 500),
        holding("tower", "property", "property", 70),
        holding("lender", "bond", "corporate", 5, issuer_type="bank"),
        holding("peer", "bond", "corporate", 5, issuer_type="insurer", issuer_solvency_ratio=1.8),
    )
    found = [
        (n.issuer, n.category, n.credit_step, n.exposure / M) for n in single_names(held, TODAY)
    ]
    assert found == [
        ("Group", "standard", 3, 100),
        ("Group", "covered", 0, 50),
        ("tower", "property", None, 70),
        ("lender", "standard", 4, 5),
        ("peer", "standard", 2, 5),
    ]


STEPS = st.none() | st.integers(0, 6)
ISSUER_TYPES = st.sampled_from([None, "bank", "insurer", "insurer_below_mcr"])


@given(st.sampled_from(EQUITY_CATEGORIES), STEPS, st.sampled_from(["equity", "fund"]))
def test_an_equity_is_unrated_in_concentration_whatever_its_issuers_rating(category, step, held_as):
    # EIOPA, Q&A 2084, with Art. 185 and 186 at step 5
    share = holding("a", "equity", category, 5, credit_step=step, asset_type=held_as)
    found = concentration_risk(single_names(exposures(share), TODAY), 100 * M)
    assert found == pytest.approx(0.73 * (5 - 1.5) * M)


def test_a_groups_equity_weighs_on_its_mean_step_while_its_bonds_keep_their_rating():
    # Art. 182(4): (60 x 1 + 40 x 5) / 100 = 2.6, rounded up
    held = exposures(
        holding("a", "bond", "corporate", 60, issuer="Group", credit_step=1),
        holding("b", "equity", "type1", 40, issuer="Group", credit_step=1),
    )
    assert [name.credit_step for name in single_names(held, TODAY)] == [3]


@given(STEPS, ISSUER_TYPES)
def test_the_rating_of_an_equity_changes_no_name(step, issuer_type):
    issuer = {"issuer_type": issuer_type, "issuer_solvency_ratio": 1.8}
    rated, unrated = (
        single_names(exposures(holding("a", "equity", "type1", 5, credit_step=s, **issuer)), TODAY)
        for s in (step, None)
    )
    assert rated == unrated


def test_a_states_rated_and_unrated_bonds_are_one_name():
    # Art. 182(4) and 187(4): (75 x 2 + 25 x 5) / 100 = 2.75, so 21% above 1.5% of the assets
    state = {"issuer": "State", "currency": "USD"}
    held = exposures(
        holding("a", "bond", "sovereign_non_eea", 75, credit_step=2, **state),
        holding("b", "bond", "sovereign_non_eea", 25, **state),
    )
    found = concentration_risk(single_names(held, TODAY), 1000 * M)
    assert found == pytest.approx(0.21 * (100 - 15) * M)


@given(STEPS, st.sampled_from(["corporate", "covered", "infrastructure"]), st.floats(0, 10))
def test_nothing_helps_the_bond_of_an_insurer_below_its_mcr(step, category, collateral):
    # Art. 180(5), for four years; 73% above 1.5% of the assets in concentration
    terms = {"credit_step": step, "issuer_type": "insurer_below_mcr", "collateral": collateral * M}
    bond = exposures(holding("a", "bond", category, 5, duration=4.0, **terms))
    assert spread_stresses(bond, TODAY) == pytest.approx([4 * 0.075])
    found = concentration_risk(single_names(bond, TODAY), 100 * M)
    assert found == pytest.approx(0.73 * (5 - 1.5) * M)


@given(STEPS)
def test_an_insurer_below_its_mcr_defaults_as_often_whatever_its_rating(step):
    # Art. 199(4); one name's deviation is then above 20% of its loss, all of which is charged
    terms = {"credit_step": step, "issuer_type": "insurer_below_mcr"}
    reinsurer = Counterparty(name="a", kind="reinsurance", value=M, **terms)
    assert charges(reinsurer)["default_type1"] == 0.5 * M
    [account] = default.cash_claims(exposures(holding("a", "cash", "bank", 1, **terms)), TODAY)
    assert account.probability == 0.042


def charges(*parties, regime=TODAY):
    return default.default_charges(default.counterparty_claims(parties, regime), regime)


def test_one_type_1_name():
    # RiskDataScience
    assert default.type1_default([0.001], [100], TODAY) == pytest.approx(9.482088, abs=5e-7)


def test_many_type_1_names():
    # jonmaestro10/Actuarial
    found = default.type1_default([0.012] * 37, [1000 / 37] * 37, TODAY)
    assert found == pytest.approx(350.046, abs=5e-4)


def test_both_types_together():
    # jonmaestro10/Actuarial
    found = charges(
        Counterparty(name="a", kind="cash", value=1000, credit_step=5),
        Counterparty(name="b", kind="other_receivable", value=2000),
    )
    assert basic_scr(found, TODAY).gross == pytest.approx(1240.97, abs=5e-3)


@given(
    st.lists(st.tuples(st.sampled_from([0, 1e-4, 0.0024, 0.042]), st.floats(1, 1e6)), max_size=8)
)
def test_type_1_is_the_regulations_sum_over_groups_of_equal_probability(names):
    groups = {p: [loss for q, loss in names if q == p] for p, _ in names if p}
    variance = sum(
        p * (1 - p) * q * (1 - q) / (1.25 * (p + q) - p * q) * sum(groups[p]) * sum(groups[q])
        for p in groups
        for q in groups
    ) + sum(1.5 * p * (1 - p) / (2.5 - p) * x**2 for p in groups for x in groups[p])
    sigma, total = math.sqrt(variance), sum(loss for _, loss in names)
    expected = 3 * sigma if sigma <= 0.07 * total else 5 * sigma if sigma <= 0.2 * total else total
    found = default.type1_default([p for p, _ in names], [loss for _, loss in names], TODAY)
    assert found == pytest.approx(expected)


def test_one_names_claims_share_their_weighted_probability():
    found = charges(
        Counterparty(name="a", kind="cash", value=60, credit_step=2),
        Counterparty(name="a", kind="commitment", value=40, credit_step=3),
    )
    p = 0.6 * 0.0005 + 0.4 * 0.0024
    assert found["default_type1"] == pytest.approx(300 * math.sqrt(p * (1 - p)))


SECURED = {"value": 100, "risk_mitigation": 40, "collateral": 20}


@pytest.mark.parametrize(
    ("terms", "regime", "expected"),
    [
        ({"kind": "reinsurance", **SECURED}, TODAY, 0.5 * 120 - 0.5 * 20),
        ({"kind": "reinsurance", "collateral_set_apart": True, **SECURED}, TODAY, 60 - 20),
        ({"kind": "reinsurance", "pledged": True, **SECURED}, TODAY, 0.9 * 120 - 0.5 * 20),
        ({"kind": "derivative", "clearing": "cleared", **SECURED}, TODAY, 0.18 * (120 - 10)),
        ({"kind": "derivative", "clearing": "bilateral", **SECURED}, TODAY, 0.9 * (120 - 10)),
        ({"kind": "derivative", **SECURED}, TODAY, 0.9 * (140 - 20)),
        ({"kind": "derivative", "value": -50}, TODAY, 0),
        ({"kind": "mortgage", "value": 100, "collateral": 90, "guarantee": 8}, TODAY, 20),
        ({"kind": "mortgage", "value": 100, "collateral": 200}, TODAY, 0),
        ({"kind": "mortgage", "value": 100, "collateral": 200}, REVIEWED, 5),
        ({"kind": "defaulted_loan", "value": 100, "collateral": 90}, REVIEWED, 36),
    ],
)
def test_loss_given_default(terms, regime, expected):
    # Regulation 2015/35, Art. 192
    [claim] = default.counterparty_claims([Counterparty(name="a", **terms)], regime)
    assert claim.loss_given_default == pytest.approx(expected)


@pytest.mark.parametrize(
    ("issuer_type", "ratio", "expected"),
    [
        ("insurer", 1.375, 0.0015),
        ("insurer", 3, 0.0001),
        ("bank", None, 0.005),
        (None, None, 0.042),
        ("state", None, 0),
    ],
)
def test_the_probability_of_an_unrated_name(issuer_type, ratio, expected):
    assert default.default_probability(None, issuer_type, ratio, TODAY) == pytest.approx(expected)


def test_overdue_receivables_lose_ninety_per_cent():
    late = Counterparty(name="a", kind="overdue_intermediary_receivable", value=10)
    due = Counterparty(name="b", kind="insurance_receivable", value=100)
    assert charges(late, due) == pytest.approx({"default_type1": 0, "default_type2": 9 + 15})


@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "deposit_with_cedant", "collateral": 5},
        {"kind": "reinsurance", "clearing": "cleared"},
        {"kind": "defaulted_loan", "guarantee": 5},
    ],
)
def test_a_term_that_would_have_no_effect_is_refused(terms):
    with pytest.raises(ValueError, match=f"{list(terms)[1]} has no effect on a, a {terms['kind']}"):
        Counterparty(name="a", value=10, **terms)
