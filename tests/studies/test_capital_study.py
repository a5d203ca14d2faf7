import tomllib

import pytest

from perenne.errors import InputError
from perenne.examples import ExampleOptions, example_files
from perenne.solvency.shock_sets import impacts
from perenne.studies.capital import KIND
from perenne.studies.core.study import Study

KEYS = ("market", "default", "life", "health", "non_life", "operational", "adj_tp", "adj_dt")
# S.25.01 of each insurer's solvency report, in thousands of euros
PUBLISHED = {
    "CNP Vita Assicura 2024": (1067691, 53518, 857937, 0, 0, 92321, -677506, -188067),
    "Cardif Vita 2025": (
        1676862.34,
        5697.63,
        617808.66,
        16104.54,
        0,
        127470.51,
        -1379683.51,
        -163414.21,
    ),
    "Helvetia Vita 2025": (107306, 3699, 86468, 0, 0, 11723, -27924, -2599),
    "Credemvita 2025": (309961, 12299, 462583, 0, 0, 43315, -271381, -94499),
    "Vittoria Assicurazioni 2024": (547945, 63173, 167506, 19387, 310005, 61180, -119663, -128030),
}
OBLIGATIONS = {
    "CNP Vita Assicura 2024": (14430272, 966394, 6490511, 178070, 6313578, 4000),
    "Cardif Vita 2025": (14727386.88, 2057791.43, 5371932.14, 525398.49, 11604568.08, 4000),
    "Helvetia Vita 2025": (2191399, 59512, 1464598, 0, 6743780, 3700),
}


def run(**values):
    return Study.from_values({"kind": "capital", **values}).calculate({})


def published(insurer, **more):
    if insurer in OBLIGATIONS:
        names = "guaranteed discretionary unit_linked other_life capital_at_risk absolute_floor"
        more["mcr"] = dict(zip(names.split(), OBLIGATIONS[insurer], strict=True))
    return run(charges=dict(zip(KEYS, PUBLISHED[insurer], strict=True)), **more)


@pytest.mark.parametrize(
    ("insurer", "bscr", "scr"),
    [
        ("CNP Vita Assicura 2024", 1545451, 772198),
        ("Cardif Vita 2025", 1933105.53, 517478.32),
        ("Helvetia Vita 2025", 154928, 136129),
        ("Credemvita 2025", 621814, 299248),
        ("Vittoria Assicurazioni 2024", 780594, 594080),
    ],
)
def test_published_scr(insurer, bscr, scr):
    result = published(insurer)
    assert (result.metrics["bscr"], result.metrics["scr"]) == pytest.approx((bscr, scr), abs=2)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("insurer", "linear", "mcr"),
    [
        ("CNP Vita Assicura 2024", 537260, 347489),
        ("Cardif Vita 2025", 494668.25, 232865.24),
        ("Helvetia Vita 2025", 92960, 61258),
    ],
)
def test_published_mcr(insurer, linear, mcr):
    metrics = published(insurer).metrics
    assert (metrics["linear_mcr"], metrics["mcr"]) == pytest.approx((linear, mcr), abs=2)


@pytest.mark.parametrize(
    ("insurer", "tiers", "eligible"),
    [
        ("Helvetia Vita 2025", (291692, 0, 73388, 1001), (359756, 303943)),
        ("Cardif Vita 2025", (1352257, 112188.55, 201008.62, 0), (1665454.17, 1511018.59)),
    ],
)
def test_published_tiering(insurer, tiers, eligible):
    names = ("tier1_unrestricted", "tier1_restricted", "tier2", "tier3")
    metrics = published(insurer, own_funds=dict(zip(names, tiers, strict=True))).metrics
    assert (metrics["own_funds"], metrics["own_funds_for_mcr"]) == pytest.approx(eligible, abs=2)


@pytest.mark.parametrize(("funds", "scr", "ratio"), [(332.0, 230.4, 1.441), (203.5, 131.9, 1.543)])
def test_the_ratios_of_the_thesis(funds, scr, ratio):
    # Bellmane (2022)
    result = run(charges={"market": scr}, own_funds={"tier1_unrestricted": funds})
    assert result.metrics["solvency_ratio"] == pytest.approx(ratio, abs=5e-4)


def test_both_adjustments_can_be_calculated():
    metrics = run(
        charges={"property": 100, "operational": 10},
        net_charges={"property": 30},
        fdb=50,
        deferred_tax={"rate": 0.25, "net_liability": 99},
    ).metrics
    assert [metrics[name] for name in ("net_bscr", "adj_tp", "adj_dt", "scr")] == [30, -50, -15, 45]


def test_the_date_selects_the_correlation_of_rates_with_spreads():
    charges = {"interest_down": 1, "spread": 1}
    assert run(charges=charges, valuation_date="2027-01-29").metrics["scr"] ** 2 == pytest.approx(3)
    assert run(charges=charges, valuation_date="2027-01-30").metrics["scr"] ** 2 == pytest.approx(
        2.5
    )
    assert run(charges=charges, regime=2027).metrics["scr"] ** 2 == pytest.approx(2.5)
    assert "the 2026 rules were used" in run(charges=charges).warnings[-1]


def test_what_is_not_supplied_is_named_and_never_shown_as_zero():
    result = run(charges={"market": 5, "mortality": 1, "default": 0})
    assert result.metrics["scr_default"] == 0
    assert not {"scr_health", "scr_lapse", "adj_tp", "net_bscr"} & result.metrics.keys()
    assert "health" not in result.tables["scr_tree"]["risk"]
    for name in ("health", "non_life", "lapse", "operational", "adj_tp", "adj_dt"):
        assert name in result.warnings[0]


def test_own_funds_that_cover_neither_requirement_are_two_breaches():
    result = run(
        charges={"market": 100}, own_funds={"tier1_unrestricted": 20}, mcr={"absolute_floor": 40}
    )
    breaches = [w for w in result.warnings if getattr(w, "severity", None) == "breach"]
    assert [(w.code, w.values["ratio"]) for w in breaches] == [
        ("scr_not_covered", 0.2),
        ("mcr_not_covered", 0.5),
    ]


def test_an_scr_of_zero_has_no_ratio():
    result = run(charges={"market": 0}, own_funds={"tier1_unrestricted": 1})
    assert "solvency_ratio" not in result.metrics
    assert "The SCR is zero" in result.warnings[-1]


@pytest.mark.parametrize(
    ("values", "key"),
    [
        ({"charges": {"market": -1}}, "charges.market"),
        ({"charges": {"market": float("inf")}}, "charges.market"),
        ({"charges": {"market": 9, "adj_tp": 1}}, "charges.adj_tp"),
        ({"charges": {"market": 9, "adj_tp": -10}}, "charges.adj_tp"),
        ({"charges": {"market": 9, "adj_tp": -5}, "fdb": 4}, "charges.adj_tp"),
        ({"charges": {"market": 9, "adj_tp": -5, "adj_dt": -5}}, "charges.adj_dt"),
        ({"charges": {"market": 9, "equity": 1}}, "market"),
        ({"charges": {"operational": 1}}, "charges"),
        ({"charges": {"market": 9}, "net_charges": {"market": 1}}, "fdb"),
        ({"charges": {"interest_up": 9}, "interest_direction": "down"}, "interest_direction"),
        (
            {"charges": {"market": 9}, "overrides": {"correlation_bscr_market_life": 2}},
            "correlation_bscr_market_life",
        ),
    ],
)
def test_bad_figures_are_refused_by_name(values, key):
    with pytest.raises(InputError) as refusal:
        run(**values)
    assert [fault.column for fault in refusal.value.faults] == [key]


def test_the_example_runs_cleanly_and_its_tables_are_described():
    text = example_files(ExampleOptions(), ["capital"])["capital.toml"].decode()
    study = Study.from_values(tomllib.loads(text))
    result = Study.from_values(study.to_values()).calculate({})
    assert result.warnings == []
    assert result.tables.keys() == KIND.tables.keys() - impacts.TABLES.keys()
    assert set(KIND.headline) <= result.metrics.keys()
