"""The `optimisation` study, as a user runs it."""

import math
from statistics import NormalDist

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perenne.company.stress import stress
from perenne.company.value import value
from perenne.fund.assets.targets import class_weights
from perenne.market.curve import Curve
from perenne.parallel import duration
from perenne.steering.optimisation import expected_figures, results, run
from perenne.steering.optimisation.scores import Scoring
from perenne.studies import optimisation
from perenne_api import reports
from tests.reports.views import Page, view_of
from tests.steering.insurers import codes
from tests.support import unavailable
from tests.web.untranslated import drawn, lacking

col = pl.col
QUICK = {"kind": "optimisation", "search.points": 4, "outlook_years": 1, "aim": "solvency_ratio"}
EQUITY = QUICK | {
    "levers.allocation.equity": [0.05, 0.2],
    "limits.portfolio_turnover": 0.06,
    "search.points": 8,
}
STRESSES = {"inputs.shocks": "builtin:standard-stresses"}
OFFER = pl.DataFrame(
    [
        {
            "holding_id": "OFFER",
            "kind": "equity_put",
            "notional": 50_000.0,
            "strike": 0.9,
            "rating": "A",
        }
        | {"maturity_date": "2027-12-31", "market_value": 2500.0, "book_value": 2500.0}
    ]
)
INTENSITIES = pl.DataFrame(
    {
        "issuer": ["Fictional company 01", None],
        "sector": [None, "OTHER"],
        "carbon_intensity": [500, 50],
    }
)
EVERYTHING = (
    QUICK
    | STRESSES
    | {
        "aim": "expected_return",
        "risk_premia": {"equity": 0.04, "property": 0.02},
        "levers": {
            "allocation": {"equity": [0.06, 0.1], "property": [0.08, 0.1]},
            "sectors": {"brown": [0.0, 0.02], "G45-G46-G47": [0.1, 0.2]},
            "duration": [7.5, 8.0],
            "hedges": {"cap": [0.0, 0.5], "OFFER": [1.0, 2.0]},
            "profit_sharing": {"usable_ppe": [0.7, 0.9], "dividend_share": [0.5, 0.8]},
        },
        "fund_levers.shareholders.allocation.property": [0.0, 0.02],
        "limits": {
            "stressed_ratio": {"equity_down_25": 0.5},
            "brown_share": 0.05,
            "carbon_intensity": 500,
        },
        "dealing_costs": {"bonds": 0.001, "equity": 0.002, "property": 0.04, "hedges": 0.0005},
    }
)
"""Today lies outside every bound, so each lever must move."""


def by_role(result):
    return {dataset.kind: dataset for dataset in result.datasets.values()}


@pytest.fixture(scope="module")
def stated(company):
    return company.assuming({"solvency.deferred_tax.net_liability": 20_000.0})


@pytest.fixture(scope="module")
def steered(company, stated, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PERENNE_HOME", str(tmp_path_factory.mktemp("home")))
        return company.run(
            EVERYTHING, assumptions=stated, hedge_offers=OFFER, carbon_intensities=INTENSITIES
        )


def test_a_valuation_of_the_datasets_gives_the_ratios_reported(company, steered):
    chosen, metrics = by_role(steered), steered.metrics
    assert set(chosen) == {"trades", "assumptions"}
    assert company.run(**chosen).metrics["solvency_ratio"] == pytest.approx(
        metrics["solvency_ratio"], rel=1e-12
    )
    rows = company.study(STRESSES)[1]["shocks"].table.filter(shock="equity_down_25")
    stressed = value(*stress(*company.assembled(**chosen), rows)).figures.solvency_ratio
    fresh = steered.tables["optimisation_figures"]["fresh"]
    assert fresh[1] == pytest.approx(stressed, rel=1e-9)
    assert fresh[0] == metrics["solvency_ratio"] != metrics["solvency_ratio_searched"]
    assert [c.name for c in steered.checks if not c.passed and "stochastic" not in c.name] == []


def test_the_search_values_what_its_datasets_say(fund):
    changes = (
        QUICK
        | STRESSES
        | {"levers.allocation.equity": [0.05, 0.1], "limits.stressed_ratio.rates_up_50": 0.1}
    )
    changes["levers.profit_sharing.usable_ppe"] = [0.7, 0.9]
    result = fund.run(changes)
    after, before = (
        value(*fund.assembled({"scenarios.seed": 2}, **inputs)).figures.solvency_ratio
        for inputs in (by_role(result), {})
    )
    assert result.metrics["solvency_ratio_searched"] - result.metrics[
        "solvency_ratio_today"
    ] == pytest.approx(after - before, abs=1e-9)


def test_the_datasets_put_every_lever_where_it_is_said_to_be(company, steered):
    levers = steered.tables["optimisation_levers"]
    assert levers.select(
        col("chosen").is_between(col("least") - 1e-9, col("most") + 1e-9).all()
    ).item()
    chosen = {lever.removeprefix("levers."): x for lever, x in levers["lever", "chosen"].rows()}
    today, after = company.assembled()[0], company.assembled(**by_role(steered))[0]
    general = after.funds["general"]
    equities = general.holdings.filter(
        ~col("holding_id").str.ends_with("part)"), asset_type="equity"
    )
    notionals = [
        dict(each.derivatives["holding_id", "notional"].rows())
        for each in (today.funds["general"], general)
    ]
    found = {
        "allocation.equity": class_weights(general.holdings)["equity"],
        "allocation.property": class_weights(general.holdings)["property"],
        "sectors.G45-G46-G47": equities.filter(sector="G45-G46-G47")["market_value"].sum()
        / equities["market_value"].sum(),
        "hedges.cap": notionals[1].get("HEDGE-001", 0.0) / notionals[0]["HEDGE-001"],
        "hedges.OFFER": notionals[1]["OFFER"] / 50_000,
        "profit_sharing.usable_ppe": general.assumptions.profit_sharing.wealth.usable_ppe,
        "fund_levers.shareholders.allocation.property": class_weights(
            after.funds["shareholders"].holdings
        )["property"],
    }
    assert found == pytest.approx({name: chosen[name] for name in found}, abs=1e-5)
    for name in ("per", "shareholders"):
        assert (
            after.funds[name].assumptions.profit_sharing
            == today.funds[name].assumptions.profit_sharing
        )
    cash = [
        each.holdings.filter(asset_type="cash")["market_value"].sum()
        for each in (today.funds["general"], general)
    ]
    assert cash[1] == pytest.approx(cash[0], abs=1)


def test_the_carbon_intensity_is_a_mean_by_value_in_which_an_issuer_overrides_its_sector(
    company, steered
):
    rated = company.assets.filter(sector="OTHER")
    own = (
        rated.filter(issuer="Fictional company 01")["market_value"].sum()
        / rated["market_value"].sum()
    )
    assert steered.metrics["carbon_intensity_today"] == pytest.approx(50 + 450 * own)
    assert "intensities_missing" in codes(steered)


def test_the_report_shows_the_frontier_with_today_on_it_in_both_languages(steered):
    view = view_of("optimisation", steered)
    html = reports.render(view)
    page = Page(html)
    assert page.row("0")
    assert page.row("Ratio after equity_down_25")[-1] == "Yes"
    assert all(words in html for words in ("Chosen point", "inputs.trades = optimised_trades"))
    assert lacking(drawn(view)) == []


def test_the_duration_lever_gives_the_bonds_that_sensitivity_to_rates(fund):
    study, inputs = fund.study(QUICK | {"levers.duration": [5.0, 9.0]})
    listed, _ = optimisation._posed(study.settings, inputs)[0].controls.trades([8.5])
    model = value(*fund.assembled(trades=listed)).valued.funds["general"].model
    bonds = (model.exposures.table["asset_type"] == "fixed_bond").to_numpy()
    up, down = (
        model.exposures.values_on(Curve(model.basic.spot + by))[bonds].sum() for by in (1e-3, -1e-3)
    )
    assert (down - up) / 2e-3 / model.exposures.values[bonds].sum() == pytest.approx(8.5, abs=0.01)


def test_the_expected_return_rises_by_the_premium_on_what_is_held(fund):
    def expected(premium):
        study, inputs = fund.study(EQUITY | {"risk_premia.equity": premium})
        trials, _ = optimisation._posed(study.settings, inputs)
        return trials.figures(trials.today)["expected_return"]

    weight = (
        fund.assets.filter(asset_type="equity")["market_value"].sum()
        / fund.assets["market_value"].sum()
    )
    # Benefits leave in mid-year, so up to a tenth less than the opening amount is invested.
    assert 0.05 * weight < expected(0.05) - expected(0.0) < 0.05 * weight / 0.9


@pytest.mark.parametrize("premium", [0.0, 0.04])
def test_an_option_earns_its_expected_value_and_not_that_of_the_central_path(fund, premium):
    # A one-year put at the money, at Black's price. The central path leaves it worthless.
    notional, volatility, normal = 100_000.0, 0.2, NormalDist()
    rate = float(fund.assembled()[1].curves.basic.spot[0])

    def payoff(growth):
        forward = growth * math.exp(-0.02)
        d = math.log(forward) / volatility + volatility / 2
        return notional * (normal.cdf(volatility - d) - forward * normal.cdf(-d))

    price = payoff(1 + rate) / (1 + rate)
    put = OFFER.with_columns(
        notional=notional, strike=1.0, maturity_date=pl.lit("2026-12-31"), market_value=price
    ).with_columns(book_value="market_value")

    def earned(**inputs):
        changes = EQUITY | {"risk_premia.equity": premium}
        assumptions = fund.assuming({"opening.equity": None})
        study, inputs = fund.study(changes, assumptions=assumptions, **inputs)
        trials, _ = optimisation._posed(study.settings, inputs)
        own = trials.company.main_fund
        return expected_figures.earnings(own, own, trials.years)[0]

    gain = earned(derivatives=put) - earned()
    assert gain == pytest.approx(payoff(1 + rate + premium) - price, abs=0.01 * price)


@pytest.mark.parametrize("aim", ["credited_rate", "expected_return"])
def test_only_the_credited_rate_is_said_to_undervalue_hedges(fund, aim):
    changes = QUICK | {"aim": aim, "levers.hedges.OFFER": [0.0, 1.0]}
    study, inputs = fund.study(changes, hedge_offers=OFFER)
    said = {each.code for each in optimisation._posed(study.settings, inputs)[1]}
    assert ("hedges_on_one_path" in said) == (aim == "credited_rate")


@pytest.fixture(scope="module")
def plain(fund, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PERENNE_HOME", str(tmp_path_factory.mktemp("home")))
        return fund.run(EQUITY)


def assert_same(result, expected):
    assert result.metrics == pytest.approx(expected.metrics, rel=1e-10)
    for name, table in expected.tables.items():
        assert_frame_equal(result.tables[name], table)
    assert by_role(result)["trades"].digest == by_role(expected)["trades"].digest


def test_the_highest_ratio_takes_the_turnover_allowed_and_moves_the_target(fund, plain):
    assert plain.metrics["solvency_ratio"] > plain.metrics["solvency_ratio_today"]
    assert 0.055 < plain.metrics["portfolio_turnover"] <= 0.06
    target = by_role(plain)["assumptions"].document["investment"]["target"]
    assert target["equity"] == pytest.approx(
        plain.tables["optimisation_levers"]["chosen"].item(), abs=1e-6
    )


def test_a_cancelled_study_resumes_where_it_was(fund, plain, monkeypatch):
    def cancel(share, stage):
        if stage.startswith("Valued") and int(stage.split()[1]) >= 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fund.run(EQUITY, cancel)
    valued, tried, shares = [], run.tried, []
    monkeypatch.setattr(run, "tried", lambda *given: valued.append(given) or tried(*given))
    assert_same(fund.run(EQUITY, lambda share, _: shares.append(share)), plain)
    assert 0 < len(valued) <= 3
    assert shares == sorted(shares)


def test_dask_gives_the_same_figures(fund, plain):
    try:
        from distributed import LocalCluster
    except ImportError:
        unavailable("dask.distributed is not installed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster:
        assert_same(fund.run(EQUITY | {"engine.scheduler": cluster.scheduler_address}), plain)


def test_a_long_study_says_so_before_its_first_point(fund, monkeypatch):
    def stop(share, stage):
        assert not stage.startswith("Valued")
        if getattr(stage, "code", "") == "long_study":
            raise KeyboardInterrupt(stage)

    monkeypatch.setattr(duration, "LONG_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt, match=r"search\.points"):
        fund.run(EQUITY, stop)


def test_limits_that_no_point_meets_are_reported_with_the_nearest(fund):
    result = fund.run(
        QUICK
        | {
            "aim": "credited_rate",
            "levers.allocation.equity": [0.05, 0.2],
            "limits.solvency_ratio": 15,
        }
    )
    (breach,) = [finding for finding in result.findings if finding.severity == "breach"]
    assert breach.code == "limits_not_met"
    assert "against 1500.00% in limits.solvency_ratio" in breach
    assert result.tables["optimisation_levers"]["chosen"].item() == pytest.approx(0.05)
    assert result.metrics["limits_breached"] == 1


@pytest.mark.parametrize(
    ("ratio", "other", "chosen"), [(1.51, 0.029, 0), (1.51, 0.031, 1), (1.49, 0.029, 1)]
)
def test_today_is_kept_if_it_meets_the_limits_and_no_point_gains(fund, ratio, other, chosen):
    # 151% is inside the search's margin, but it is no figure of the search.
    changes = QUICK | {"aim": "expected_return", "limits.solvency_ratio": 1.5}
    points = [
        run.Point(asked, [], {"solvency_ratio": own, "expected_return": aim})
        for asked, own, aim in ((None, ratio, 0.03), ([], 1.53, other))
    ]
    scoring = Scoring(fund.study(changes)[0].settings, True)
    assert results.chosen_among(points, [], scoring) == chosen


def test_a_limit_that_fails_only_on_fresh_scenarios_is_a_breach(fund):
    settings = fund.study(EQUITY | {"limits.solvency_ratio": 1.5})[0].settings
    today, found, fresh = (
        {"solvency_ratio": x, "portfolio_turnover": 0.0} for x in (1.4, 1.53, 1.49)
    )
    points = [run.Point(None, [], today), run.Point([], [], found)]
    result = results.result_of(points, 1, fresh, [], Scoring(settings, True))
    assert [(f.code, f.severity) for f in result.findings] == [
        ("limit_fails_on_fresh_scenarios", "breach")
    ]
    assert result.metrics["solvency_ratio"] == 1.49


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "name at least one lever"),
        ({"levers.allocation.equity": [0.2, 0.1]}, "least value first"),
        (
            {"levers.allocation.infrastructure": [0, 0.1]},
            "levers.allocation.infrastructure: has nothing",
        ),
        (
            {"levers.allocation": {"equity": [0.6, 1], "property": [0.5, 1]}},
            "add up to between 110.0%",
        ),
        ({"levers.sectors.Nothing": [0, 0.1]}, "levers.sectors.Nothing: has nothing"),
        ({"levers.allocation.equities": [0, 0.1]}, '"equities" is not one of bonds, equity'),
        ({"levers.duration": [5, 50]}, "is out of reach"),
        ({"levers.hedges.cap": [0, 1]}, "is no holding_id or kind"),
        ({"levers.profit_sharing.upward_speed": [0, 1]}, "not a number of this fund"),
        ({"levers.profit_sharing.usable_ppe": [0, 3]}, "levers.profit_sharing.usable_ppe"),
        ({"levers.profit_sharing.financial_share": [0.8, 1]}, "departs from the law: A132-11"),
        ({"fund_levers.per.duration": [5, 6]}, "is not another fund"),
        (EQUITY | {"limits.stressed_ratio.crash": 1}, "is required by limits.stressed_ratio"),
        (
            EQUITY | STRESSES | {"limits.stressed_ratio.equity_down": 1},
            "did you mean equity_down_25",
        ),
        (EQUITY | {"limits.carbon_intensity": 100}, "is required by limits.carbon_intensity"),
    ],
)
def test_levers_and_limits_that_do_not_fit_are_refused_before_the_search(fund, changes, words):
    assert words in fund.refusal(QUICK | changes)
