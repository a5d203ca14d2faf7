"""The study as a whole: against the ORSA, against a closed form, and wherever it runs."""

from statistics import NormalDist
from unittest.mock import Mock, patch

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perenne.findings import Finding
from perenne.orsa.stochastic import paths, tail
from perenne.orsa.stochastic.deviations import RISKS
from perenne.orsa.stochastic.results import economic_capital
from perenne.orsa.stochastic.run import Losses
from perenne.parallel import duration, workers
from perenne.studies.core.study import Study
from perenne_api.reports import render
from tests.company.parts import companies
from tests.company.parts.companies import cash, codes, generated_company, savings_fund
from tests.orsa.stochastic.small_paths import IN_UNITS, UNITS, failed, only, prepared, simulation
from tests.orsa.test_cluster_and_resuming import Cancelled, client, worker  # noqa: F401
from tests.reports.views import Page, view_of
from tests.web import untranslated

NORMAL = NormalDist()
POLICY = {
    "capital_policy": {
        "floor": 0.01,
        "target": 19,
        "recovery": [{"below": 19, "equities_sold": 0.2}],
    }
}


def test_with_no_volatility_every_path_is_the_orsas():
    company = generated_company(2)
    company["changes"] |= POLICY | {"horizon": 2027, "risk_premia.equity": 0.04}
    pathways = pl.DataFrame(
        [
            ("baseline", "inflation", 2060, 0.02),
            *(("hot", "rate_shift", 2060, 0.1), ("hot", "mortality", 2060, 0.9)),
            *(("hot", "spread_shift", 2060, 0.05), ("hot", "elasticity", 2060, -0.9)),
        ],
        ["pathway", "variable", "year", "value"],
        orient="row",
    )
    still = {"pathway": "hot", "paths": 1, "real_world.volatility_multiple": 0}
    study, inputs = prepared(**company | {"changes": company["changes"] | still}, pathways=pathways)
    result = study.calculate(inputs)
    company["changes"] |= {"kind": "orsa", "baseline": "hot", "pathways": ["hot"]}
    orsa = companies.run(**company, pathways=pathways)
    expected = orsa.tables["managed_path"].filter(pathway="hot")[1:].select(paths.SOLVENCY)
    accounts = orsa.tables["managed_accounts"].filter(pathway="hot")
    for path in result.tables["stochastic_paths"].partition_by("path"):
        assert_frame_equal(path.select(paths.SOLVENCY), expected, rel_tol=1e-12)
        for item in ("net_result", "credited_rate"):
            assert path[item].to_list() == pytest.approx(accounts.filter(item=item)["value"])
    assert len(result.tables["replayed_actions"])
    assert result.metrics["unexpected_loss"] == pytest.approx(0, abs=1e-9)
    assert result.metrics["equity_premium"] < 0.04
    assert "real_world_not_calibrated" not in codes(result)
    assert failed(result) == []


RATE, VOLATILITY, PREMIUM, TERM = 0.03, 0.2, 0.04, 5


def put(units, years):
    """Black and Scholes, with a strike of 100."""
    strike, deviation = 100 / (1 + RATE) ** years, VOLATILITY * years**0.5
    d = np.log(units / strike) / deviation + deviation / 2
    return strike * NORMAL.cdf(deviation - d) - units * NORMAL.cdf(-d)


def loss_on_guarantee(growth):
    """The insurer's cash earns the rate that discounts it, so only the put is left."""
    return put(100 * (1 + RATE + PREMIUM) * growth, TERM - 1) / (1 + RATE) - put(100, TERM)


def guarantee(count):
    """Units of 100 that are guaranteed at their term."""
    changes = companies.STILL | only(equity=VOLATILITY) | {"risk_premia.equity": PREMIUM}
    changes |= {"scenarios.equity.volatility": VOLATILITY, "scenarios.count": 256}
    changes |= {"scenarios.years": TERM, "one_year.paths": count}
    return prepared([IN_UNITS | {"maturity_floor": 100, "term": TERM}], [cash(100)], UNITS, changes)


def test_the_loss_on_a_simple_guarantee_has_its_closed_form_within_its_interval():
    study, inputs = guarantee(100)
    result, world = study.calculate(inputs), simulation(study, inputs).world
    metrics, losses = result.metrics, result.tables["one_year_losses"].drop_nulls()
    exact = loss_on_guarantee(np.exp(VOLATILITY * NORMAL.inv_cdf(0.005) - VOLATILITY**2 / 2))
    assert metrics["economic_capital_low"] < exact < metrics.get("economic_capital_high", np.inf)
    assert "too_few_paths" in codes(result)
    # So few paths give a wide interval. Each of the tail's must also have its own closed form.
    inner = metrics["inner_bias_high"] - metrics["inner_bias"]
    own = [loss_on_guarantee(np.exp(world.drawn(n, 1)["equities"][0, 0])) for n in losses["path"]]
    assert losses["refined"].to_list() == pytest.approx(own, abs=inner)
    assert inner < 0.03 * exact
    alone = result.tables["one_year_risks_alone"].filter(risk="equities")
    assert alone["loss"][0] == pytest.approx(exact - loss_on_guarantee(1.0), rel=0.03)
    parts = dict(result.tables["one_year_split"]["risk", "loss"].rows())
    assert parts["equities"] == pytest.approx(metrics["unexpected_loss"], rel=0.01)


@pytest.mark.parametrize(("central", "understated"), [(-30.0, True), (30.0, False)])
def test_the_formula_is_judged_on_the_unexpected_loss(central, understated):
    # R352-2. Against an SCR of 100: 120 less an expected profit, or 80 and an expected cost.
    unexpected = 120.0 if understated else 80.0
    losses = np.full(1000, unexpected + central)

    def funds(amount):
        return {"funds": amount, "screened": amount, "left_out": [amount] * 4}

    worst = tail.refined_tail(losses, lambda places: {place: losses[place] for place in places})
    refined = {0: funds(-central)} | {place + 1: funds(-losses[place]) for place in worst.refined}
    splits = {place + 1: [unexpected / len(RISKS)] * len(RISKS) for place in worst.near}
    found = Losses((1, 1), (funds(0.0), funds(0.0)), worst, refined, splits, {})
    opening = Mock(**{"figures.scr.gross": 100.0})
    with patch.object(economic_capital, "_allocated", return_value={}):
        result = economic_capital.economic_capital(found, opening)
    assert (result.metrics["economic_capital"] > 100) != understated
    assert ("loss_exceeds_scr" in codes(result)) == understated


@pytest.fixture(scope="module")
def small():
    changes = {"paths": 4, "horizon": 2, "replay": [2, 9], "limits.solvency_ratio": 2}
    changes |= only(rate=0.01, equity=0.2, lapse=0.2) | {"scenarios.years": 8}
    return prepared(*savings_fund(1e8), {}, changes)


@pytest.fixture(scope="module")
def local(small, tmp_path_factory):
    said = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PERENNE_HOME", str(tmp_path_factory.mktemp("home")))
        patch.setattr(duration, "LONG_SECONDS", 0.0)
        return small[0].calculate(small[1], lambda *each: said.append(each)), said


def test_a_long_study_says_so_before_its_first_path_and_not_in_its_result(local):
    result, said = local
    warned = next(place for place, (_, stage) in enumerate(said) if isinstance(stage, Finding))
    shares = [share for share, _ in said]
    assert said[warned][1].code == "long_study"
    assert said[warned + 1][1].startswith("Following the paths (about")
    assert shares == sorted(shares)
    assert shares[warned] == 0 < 0.7 < shares[-1] < 1
    assert "long_study" not in codes(result)


def test_the_parts_add_up_to_the_loss_and_to_the_scr(local):
    result, _ = local
    split = result.tables["one_year_split"]
    assert split["loss"].sum() == pytest.approx(result.metrics["economic_capital"])
    assert split["standard_formula"].sum() == pytest.approx(result.metrics["scr"])
    assert split.filter(risk="property")["loss"][0] == 0
    assert split.filter(risk="property")["standard_formula"][0] > 0
    assert failed(result) == []


def test_any_path_is_replayed_in_full(local):
    tables, worst = local[0].tables, local[0].metrics["worst_path"]
    assert set(tables["replayed_accounts"]["path"]) == {0, worst, 2, 9}
    assert tables["stochastic_paths"].sort("solvency_ratio")["path"][0] == worst
    ratios = tables["replayed_figures"].filter(path=2, metric="solvency_ratio")["value"][1:]
    followed = tables["stochastic_paths"].filter(path=2)
    assert ratios.to_list() == pytest.approx(followed["solvency_ratio"])
    lapses = tables["replayed_markets"].filter(path=2, variable="lapses")["value"]
    assert lapses.to_list() == pytest.approx(followed["lapses"])


def test_begun_in_processes_and_resumed_on_dask_it_gives_the_same_figures(
    small,
    local,
    client,  # noqa: F811
    tmp_path,
    monkeypatch,
):
    def on(engine):
        return Study.from_values(small[0].to_values() | {"engine": engine})

    def until_the_tail(_, stage):
        if stage == "Refining the tail":
            raise Cancelled

    monkeypatch.setattr(workers, "WORTH_PROCESSES", 0.0)
    with pytest.raises(Cancelled):
        on({"threads": 2}).calculate(small[1], until_the_tail)
    unfinished = tmp_path / "home" / "unfinished"
    kept = [each for each in unfinished.glob("*/*.json") if '["path", ' in each.read_text()]
    assert len(kept) == 4
    kept[0].unlink()
    with worker(client, tmp_path / "worker"):
        result = on({"scheduler": client.scheduler.address}).calculate(small[1])
    ran = {
        each.key.partition("-")[0] + each.key[-6:]
        for each in client.cluster.scheduler.transition_log
    }
    assert sum(name.startswith("_follow") for name in ran) == 1
    assert result.metrics == pytest.approx(local[0].metrics, rel=1e-9)
    assert result.warnings == local[0].warnings
    for name, table in local[0].tables.items():
        assert_frame_equal(result.tables[name], table, rel_tol=1e-9, abs_tol=1e-4)
    assert list(unfinished.iterdir()) == []


def test_the_report_shows_the_runs_figures_and_has_its_french(small, local):
    view = view_of("stochastic_orsa", local[0], study=small[0].to_values())
    page, metrics = Page(render(view)), local[0].metrics
    assert f"Probability of breaching a limit {metrics['probability_of_breach']:.1%}" in page.text
    assert "too few paths for an upper bound" in page.text
    assert float(page.row("Total")[-1]) == pytest.approx(metrics["scr"] / 1e6, abs=0.005)
    assert "Path 9" in page.text
    assert untranslated.lacking(untranslated.drawn(view)) == []
