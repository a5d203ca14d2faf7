"""The reports of real runs on the example insurer, and one of them in a browser."""

from dataclasses import replace

import pytest

from perenne.climate.published.standard_stresses import STRESSES
from perenne.examples import ExampleOptions, example_files
from perenne.studies.core.study import Study, files_in
from perenne_api.reports import InputView, render
from tests.browser import chromium
from tests.reports.views import MARKUP, Page, view_of
from tests.web import untranslated

SMALL = {"scenarios.count": 64, "scenarios.years": 15}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    (folder / "crash.csv").write_text("shock,risk,size\n<b>crash</b>,equity,-0.5\n")

    def calculated(kind, changes):
        for name in ("valuation", kind):
            files = example_files(ExampleOptions(policies=200, bonds=30), [name])
            for file, content in files.items():
                (folder / file).write_bytes(content)
        study = Study.from_file(folder / f"{kind}.toml", SMALL | changes)
        result = study.calculate(study.read_inputs(files_in(folder)))
        return view_of(kind, result, study=study.to_values(), entity=MARKUP)

    return calculated


@pytest.fixture(scope="module")
def valuation(run):
    changes = {"regime": 2027, "volatility_adjustment": True, "inputs.shocks": "crash.csv"}
    return run("valuation", changes)


def number(text):
    return float(text.replace("−", "-").replace(",", ""))


def test_the_valuation_shows_the_runs_own_figures(valuation):
    page, metrics = Page(render(valuation)), valuation.result.metrics
    assert f"Solvency ratio {metrics['solvency_ratio']:.1%}" in page.text
    assert number(page.row("SCR")[0]) == pytest.approx(metrics["scr"] / 1e6, abs=0.005)
    assets, liabilities, excess = (
        number(page.row(name)[0])
        for name in ("Total assets", "Total liabilities", "Excess of assets over liabilities")
    )
    assert assets == pytest.approx(metrics["assets"] / 1e6, abs=0.005)
    assert assets - liabilities == pytest.approx(excess, abs=0.015)
    totals = [number(row[-1]) for row in page.rows if row[:1] == ["Total"]]
    best_estimate, shares = (
        metrics["best_estimate"] / 1e6,
        valuation.result.tables["responsible_shares"],
    )
    assert totals[::2] == pytest.approx([best_estimate] * 2, abs=0.005)
    assert totals[1] == pytest.approx(100 * shares["share"][-1], abs=0.05)
    assert number(page.row("<b>crash</b>")[0]) > 0
    assert "Credit spread sensitivity ratio" in page.text


def test_the_bridge_shows_changes_that_add_up(run):
    view = run("regimes", {})
    page, bridge = Page(render(view)), view.result.tables["regime_bridge"]
    changes = [number(page.row(step)[-1]) for step in bridge["description"][1:]]
    assert sum(changes) == pytest.approx(100 * view.result.metrics["ratio_change"], abs=0.4)


def test_the_sensitivities_show_each_cases_effect(run):
    case = {"<i>volatile</i>": {"scenarios.equity.volatility": 0.3}}
    view = run("sensitivities", {"cases": case, "grid": {}, "capital": True})
    effects = view.result.tables["sensitivities"].filter(sensitivity="<i>volatile</i>")
    ratio = effects.filter(metric="solvency_ratio").row(0, named=True)
    position, changes, _ = (r for r in Page(render(view)).rows if r[:1] == ["<i>volatile</i>"])
    shown = [number(cell) for cell in (*position[3:6], changes[-1])]
    expected = [100 * ratio[part] for part in ("value", "effect", "effect_se", "effect")]
    assert shown == pytest.approx(expected, abs=0.05)


def test_the_built_in_stresses_have_names_in_both_languages(run):
    small = {"scenarios.count": 8, "scenarios.years": 5, "cases": {}, "grid": {}}
    view = run("sensitivities", small | {"inputs.shocks": "builtin:standard-stresses"})
    assert len(Page(render(view)).row("rates_up_50")) == 7
    view = replace(view, inputs=[InputView("shocks", "builtin:standard-stresses", 1, "d" * 64)])
    firsts = {row[0] for row in Page(render(view)).rows if row}
    assert firsts.isdisjoint(STRESSES)
    assert "Rates up 50 basis points" in firsts
    assert untranslated.lacking(untranslated.drawn(view)) == []


def test_a_browser_draws_every_chart_with_no_error_and_no_request(valuation, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(render(valuation), encoding="utf-8")
    problems, requests = [], []
    with chromium() as browser:
        page = browser.new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        charts = page.locator(".plot").count()
        drawn = page.locator(".plot:has(.trace path)")
        drawn.nth(charts - 1).wait_for()
        assert charts == drawn.count() >= 10
        assert MARKUP in page.inner_text(".masthead")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert page.pdf(prefer_css_page_size=True).startswith(b"%PDF")
    assert problems == []
    assert requests == [file.as_uri()]
