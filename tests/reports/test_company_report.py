from perenne_api.reports import render
from tests.company.parts.companies import generated_company, orsa, run
from tests.reports.views import MARKUP, Page, view_of
from tests.web import untranslated


def with_its_per_named(name):
    company = generated_company(700)
    funds = company["assumptions"]["euro_funds"]
    funds[name] = funds.pop("per") | {"ring_fenced": True}
    for row in company["contracts"] + company["assets"]:
        row |= {"euro_fund": name} if row.get("euro_fund") == "per" else {}
    return company


def test_the_valuation_shows_each_part_in_both_languages_and_a_funds_name_as_text():
    view = view_of("valuation", run(**with_its_per_named(MARKUP)))
    page = Page(render(view))
    for title in ("By fund", "Ring-fenced funds", "Debts", "Treaties", "Capital insured", MARKUP):
        assert title in page.text
    assert "img" not in {tag for tag, _ in page.tags}
    assert page.row("notes")[:2] == ["Subordinated", "2"]
    assert untranslated.lacking(untranslated.drawn(view)) == []


def test_the_orsa_shows_each_fund():
    view = view_of("orsa", orsa(**generated_company(700)))
    assert "Best estimate of each fund" in Page(render(view)).text
