"""Home, the pages of a closing and its routes, on results that are written by hand."""

import io

import polars as pl
import pytest
from PIL import Image

from perenne.datasets import Source
from perenne.findings import Finding
from perenne_api.services import uploads
from perenne_api.services.closings import dossier
from perenne_db.accounts import users
from perenne_db.closings import official, preparation, reading, signing
from perenne_db.closings.model import Appetite
from perenne_db.contents import queue, runs
from perenne_db.contents.comparison import Difference
from tests.api.processes import answer
from tests.closings import made
from tests.closings.made import DECEMBER, MARCH, read
from tests.db.stores import ADMIN, ANALYST, new_store
from tests.web.sites import MARKUP, add_users, controls, insurer_files, landed, links, site_on, text

CLOSING = "/closings/life/2025-12-31"
PAGES = ("", "/inputs", "/studies/valuation", "/studies/orsa", "/answers", "/paper", "/review")


def png():
    content = io.BytesIO()
    Image.new("RGB", (60, 20), "navy").save(content, "PNG")
    return content.getvalue()


def upload(store, *names):
    for name in names:
        uploads.upload(store, ANALYST, Source(name, insurer_files()[name]))


def test_home_sets_the_signed_ratio_against_the_appetite_the_past_and_the_stresses(site):
    store = site.store
    made.signed(store, DECEMBER, 1.8)
    made.valued(store, MARCH, 1.45)
    ratios = {"base": 1.45, "mild": 1.4, MARKUP: 1.1, "kind": 1.6}
    rows = [(case, "solvency_ratio", ratio, ratio - 1.45) for case, ratio in ratios.items()]
    table = pl.DataFrame(rows, ["sensitivity", "metric", "value", "effect"], orient="row")
    stresses = made.run(
        store, 1.45, kind="sensitivities", date=MARCH, tables={"sensitivities": table}
    )
    official.use(store, ANALYST, MARCH, stresses)
    preparation.describe(store, ANALYST, MARCH, appetite=Appetite(1.3, 1.6))
    home = text(site.get("analyst", "/"))
    assert "Solvency ratio 180.0%" in home
    assert "Draft at 2026-03-31: 145.0%" in home
    assert "Finish the closing of 2026-03-31" in home
    signing.decide(store, ANALYST, MARCH, "submit")
    for path in ("/", "/reviews"):
        assert "/closings/life/2026-03-31/review" in links(site.get("reviewer", path))
    assert "Nothing awaits you" in text(site.get("viewer", "/"))
    signing.decide(store, made.REVIEWER, MARCH, "sign")
    page = site.get("viewer", "/")
    home = text(page)
    assert "Solvency ratio 145.0% −35.0 points since 2025-12-31" in home
    assert "Within the risk appetite, below the target" in home
    assert f"{MARKUP} −35.0 points ▼ 110.0% mild −5.0 points 140.0% kind" in home
    assert "<img" not in page.text
    assert "145.0" not in text(site.get("foreigner", "/"))


def test_a_breach_comes_first_even_in_a_draft_or_in_another_entity(site):
    made.signed(site.store)
    short = Finding("scr_not_covered", "breach", "Own funds do not cover the SCR.")
    made.valued(site.store, MARCH, 0.73, findings=[short])
    users.add_user(site.store, ADMIN, "both", "viewer", ["life", "pensions"])
    for path in ("/", "/?entity=pensions"):
        home = text(site.get("both", path))
        assert "Breach Own funds do not cover the SCR. life, 2026-03-31 (draft)" in home
        assert home.index("Breach") < home.index("180.0%")


def test_a_ratio_under_the_limit_is_a_breach_though_the_scr_is_covered(site):
    made.valued(site.store, ratio=1.2)
    preparation.describe(site.store, ANALYST, DECEMBER, appetite=Appetite(1.3))
    assert "Breach The solvency ratio, 120.0%, is below" in text(site.get("viewer", "/"))
    assert "nobody has approved it yet" in text(site.get("viewer", "/"))


def test_a_valuation_outside_any_closing_shows_as_a_draft_and_can_open_one(site):
    run = made.run(site.store)
    assert "belongs to no closing" in text(site.get("viewer", "/"))
    assert landed(site.post("analyst", "/closings", {"date": "2025-12-31", "run": run})) == CLOSING
    assert read(site.store).runs == {"valuation": run}
    assert "In the closing Official" in text(site.get("viewer", f"/runs/{run}/inputs"))
    assert "In the closing Variant" in text(
        site.get("viewer", f"/runs/{made.run(site.store)}/inputs")
    )


def test_the_guided_start_opens_a_first_closing_on_the_users_own_files(site):
    assert {"/import?kind=policies", "/assumptions"} <= set(links(site.get("analyst", "/")))
    landed(site.post("analyst", "/example"))
    form = controls(site.get("analyst", "/"))
    assert (form["date"], form["inputs.policies"]) == ("2025-12-31", "")
    assert "is still awaited" in text(site.post("analyst", "/start", form))
    assert reading.list_closings(site.store, ADMIN).total == 0
    upload(site.store, "policies.csv", "assets.csv", "assumptions.toml")
    landed(site.post("analyst", "/start", controls(site.get("analyst", "/"))))
    named = read(site.store).named("official")["valuation"]
    assert runs.get_run(site.store, ADMIN, named.run).inputs["policies"].reference == "policies@1"
    assert "Your first valuation is under way" in text(site.get("analyst", "/"))
    queue.cancel(site.store, ANALYST, named.run)
    assert "The valuation gave no figure" in text(site.get("analyst", "/"))


def test_a_study_keeps_its_settings_when_its_form_is_sent_unchanged(site):
    landed(site.post("analyst", "/closings", {"date": "2025-12-31"}))
    before = read(site.store)
    for kind in before.studies:
        landed(site.submit("analyst", f"{CLOSING}/studies/{kind}"))
    assert read(site.store).seal == before.seal
    landed(site.submit("analyst", f"{CLOSING}/studies/valuation", {"study.scenarios.count": "64"}))
    assert read(site.store).studies["valuation"]["scenarios"]["count"] == 64


def test_the_papers_form_keeps_words_as_text_and_refuses_what_is_no_image(site):
    made.valued(site.store, findings=[made.doubt()])
    words = {"company": MARKUP, "commentary": f"</textarea>{MARKUP}", "limit": "130", "target": ""}
    broken = site.post(
        "analyst", f"{CLOSING}/paper/words", words, files={"file": ("a.png", png()[:60])}
    )
    assert "is not a whole PNG or JPEG image" in text(broken)
    assert read(site.store).company == ""
    landed(site.post("analyst", f"{CLOSING}/paper/words", words, files={"file": ("a.png", png())}))
    landed(site.post("analyst", f"{CLOSING}/answers", {"answer.leak:scenarios.count": MARKUP}))
    closing = read(site.store)
    assert (closing.company, closing.appetite) == (MARKUP, Appetite(1.3))
    assert site.store.files.get(closing.logo) == png()
    for user in ("analyst", "viewer"):
        for path in ("/", *(CLOSING + page for page in PAGES if "orsa" not in page)):
            page = site.get(user, path)
            assert ("&lt;img src=x" in page.text, "<img src=x" in page.text) == (True, False), path


@pytest.mark.parametrize("page", PAGES)
def test_a_closing_is_closed_to_other_entities_and_unchanged_by_viewers(page, opened):
    seal = read(opened.store).seal
    assert opened.get("foreigner", CLOSING + page).status_code == 403
    assert opened.get("viewer", "/closings/life/someday" + page).status_code == 404
    assert opened.get("viewer", CLOSING + page).status_code == 200
    sent = controls(opened.get("analyst", CLOSING + page))
    target = CLOSING + page.replace("paper", "paper/words")
    assert "you need the role analyst" in text(opened.post("viewer", target, sent))
    assert read(opened.store).seal == seal


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    with new_store("sqlite", tmp_path_factory.mktemp("opened")) as store, site_on(store) as site:
        add_users(store)
        landed(site.post("analyst", "/closings", {"date": "2025-12-31"}))
        yield site


def test_the_approver_reads_every_difference_from_the_last_closing(site):
    made.signed(site.store)
    made.valued(
        site.store, MARCH, 1.5, tax=0.3, volatility_adjustment=True, findings=[made.doubt()]
    )
    preparation.describe(site.store, ANALYST, MARCH, appetite=Appetite(1.3))
    page = text(site.get("reviewer", "/closings/life/2026-03-31/review"))
    for difference in (
        "Limit of the risk appetite 1 1.3",
        "Use the volatility adjustment No Yes",
        "Assumptions assumptions@1 assumptions@2 Tax 0.25 0.3",
        "Policies › Total of reserve 22 13",
        "Findings that are new 1 It leaks 2%.",
        "Solvency ratio 180.0% 150.0% −30.0 points",
    ):
        assert difference in page
    users.add_user(site.store, ADMIN, "outsider", "observer", ["life"])
    assert "reserve" not in text(site.get("outsider", "/closings/life/2026-03-31/review"))


def test_a_program_prepares_and_queues_a_closing_over_http(site):
    def api(user, method, path="", status=200, **more):
        headers = {"Authorization": f"Bearer {site.token(user)}"}
        return answer(
            site.client.request(method, f"/api/v1/closings{path}", headers=headers, **more), status
        )

    one = "/2025-12-31"
    api("viewer", "POST", status=403, json={"date": "2025-12-31"})
    assert not api("analyst", "POST", status=201, json={"date": "2025-12-31"})["ready"]
    api("foreigner", "GET", one, 404)
    api("analyst", "POST", f"{one}/runs", 422, json={})
    upload(site.store, "policies.csv", "assets.csv", "assumptions.toml")
    api("analyst", "PATCH", f"{one}/inputs", 422, json={"inputs": {"assets": "policies@1"}})
    api("analyst", "PATCH", f"{one}/inputs", 422, json={"inputs": {"policies": "policies.csv"}})
    pins = {role: f"{role}@1" for role in ("policies", "assets", "assumptions")}
    api(
        "analyst",
        "PATCH",
        f"{one}/inputs",
        json={"inputs": pins | {"curve": "builtin:eur-2025-12-31"}},
    )
    changes = {"scenarios.count": 16, "assumptions.tax.corporate": 0.3}
    closing = api("analyst", "PATCH", f"{one}/studies/valuation", json={"changes": changes})
    assert closing["inputs"]["assumptions"]["reference"] == "assumptions@2"
    assert api("analyst", "PUT", f"{one}/logo", content=png())["logo"]
    api("analyst", "PATCH", one, json={"appetite": {"limit": 1.4}})
    queued = api("analyst", "POST", f"{one}/runs", 202, json={})["nominations"]
    assert [each["kind"] for each in queued] == ["valuation", "sensitivities", "orsa"]
    orsa = runs.get_run(site.store, ADMIN, queued[2]["run"]).study
    assert (orsa["scenarios"]["count"], orsa["limits"]["solvency_ratio"]) == (16, 1.4)
    api("analyst", "POST", f"{one}/runs", 409, json={})
    api("analyst", "POST", f"{one}/reviews", 422, json={"decision": "submit"})
    api("analyst", "GET", f"{one}/paper", 409)
    assert api("viewer", "GET")["items"][0]["solvency_ratio"] is None


def test_a_change_that_many_products_share_is_said_once():
    def changed(product, key, old, new):
        return Difference(f"assumptions.products.{product}.{key}", [old, new])

    indexed = [changed(f"p{n}", "expense_per_policy", 10.0 * n, 10.2 * n) for n in range(1, 9)]
    revised = [changed("p1", "lapse.1", 0.04, 0.044), changed("p9", "expense_per_policy", 5.0, 9.0)]
    singly, alike, details = dossier.in_brief([*indexed, *revised])
    assert (singly, alike, details) == (revised, [("expense_per_policy", 8, 0.02)], indexed)
