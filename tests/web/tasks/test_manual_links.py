import re
from pathlib import Path

from perenne.studies.core.kinds import study_kind_names
from perenne_api.web import manual_links
from perenne_api.web.site import ROUTES

DOCS = Path(__file__).parents[3] / "docs"
PATTERNS = [route.path.replace(":str", "").replace(":int", "") for route in ROUTES]


def test_every_page_and_every_kind_of_study_has_its_page_of_the_manual():
    pages = [p for p, route in zip(PATTERNS, ROUTES, strict=True) if "GET" in route.methods]
    assert [page for page in pages if manual_links.page_of(page) is None] == []
    assert set(study_kind_names()) <= manual_links.BY_KIND.keys()


def test_the_table_names_only_routes_and_pages_that_exist():
    named = {*manual_links.BY_ROUTE.values(), *manual_links.BY_KIND.values()}
    assert [page for page in named if not (DOCS / f"{page}.md").exists()] == []
    assert manual_links.BY_ROUTE.keys() - set(PATTERNS) == set()


def test_the_link_of_a_page_leads_to_the_manual(site):
    for path, page in (
        ("/sql", "sql"),
        (f"/runs/{site.run}", "valuation"),
        (f"/runs/{site.run}/trace/market", "solvency"),
        ("/studies/reverse_stress", "reverse-stress"),
    ):
        (link,) = re.findall(r'href="([^"]+)" rel="help"', site.get("analyst", path).text)
        assert link == f"/manual/{page}/"
    assert site.get(None, link).status_code == 200
