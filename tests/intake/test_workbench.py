import html
import io
import re
from dataclasses import replace

import openpyxl
import pytest

from perenne.company.assumptions import KIND, TOPICS
from perenne.datasets import Source
from perenne.formats.insurer import policies
from perenne.formats.workbook.topics import chosen
from perenne_api.intake.assumptions import drafts, layout
from perenne_api.intake.assumptions.words import Wording, wording
from perenne_api.reports.words.language import spoken
from perenne_api.web.pages.intake import cells, curves
from perenne_db.contents import datasets, versions
from tests.db.stores import ANALYST, REVIEWER
from tests.intake.documents import RARE, dataset_of, example, generated
from tests.web import untranslated
from tests.web.sites import MARKUP, controls, landed, text

BOOK = (
    "policy_id,product,sex,age,euro_reserve,unit_linked_reserve,annuity,euro_fund\n"
    "1,savings,F,50,100,20,,\n2,pension,M,70,100,0,8,per\n"
)


@pytest.fixture(scope="module", autouse=True)
def _stored(site):
    datasets.save(site.store, ANALYST, "policies", policies.KIND.read(Source("b", BOOK.encode())))
    datasets.save(site.store, ANALYST, "company", example("company"))
    datasets.save(site.store, ANALYST, "standard", example("standard"))


def press(site, page, changes):
    return site.post("analyst", "/assumptions", controls(page) | changes)


def opened(site, query):
    return site.get("analyst", f"/assumptions?{query}")


def document(site, reference):
    return versions.get_version(site.store, ANALYST, reference).document


@pytest.mark.parametrize("language", ["en", "fr"])
@pytest.mark.parametrize(
    "source", [lambda: example("company"), lambda: generated(3), lambda: dataset_of(RARE)]
)
def test_every_value_passes_through_the_cells_unchanged(source, language):
    """Each owner is emptied first, so that a value that no cell carried would be lost."""
    original = source()
    whole, rebuilt = chosen(original.document, TOPICS), {}
    for topic in TOPICS.values():
        typed = cells.entries_of(topic, topic.owners(whole), wording(language), spare=True)
        for owner in topic.owners(whole):
            emptied = topic.owner(rebuilt, owner.name).values
            for switch in (each for each in owner.settings.values() if each.switch):
                switch.put(emptied, switch.cells(owner.values))
        names = [[owner.name for owner in topic.owners(side)] for side in (whole, rebuilt)]
        assert names[0] == names[1]
        rebuilt, faults = cells.read(topic, rebuilt, typed, spoken(language))
        assert faults == {}
    assert drafts.checked(rebuilt, "")[0].digest == original.digest


@pytest.mark.parametrize(
    ("language", "key", "typed", "expected"),
    [
        ("en", "fee", "0,75 %", 0.0075),
        ("en", "fee", "1,250%", 0.0125),
        ("fr", "fee", "1.250%", 0.0125),
        ("fr", "mortality_factor", "1,250", 1.25),
        ("en", "expense_per_policy", "1\u202f250,50 €", 1250.5),
        ("en", "expense_per_policy", "1,250", 1250),
        ("fr", "expense_per_policy", "€1,250.50", 1250.5),
        ("fr", "expense_per_policy", "1.250", None),
        ("fr", "fee", "0,7", None),
        ("fr", "fee", "#N/A", None),
    ],
)
def test_a_figure_is_read_in_either_convention_or_refused(language, key, typed, expected):
    form, draft = {f"cell|{key}|0|0": typed}, {"products": {"a": {}}}
    draft, faults = cells.read(TOPICS["products"], draft, form, spoken(language))
    assert (draft["products"]["a"].get(key), bool(faults)) == (expected, expected is None)


def test_it_starts_blank_from_the_policy_file_whatever_is_stored(site):
    assert "Continue from stored assumptions" in text(opened(site, ""))
    page = opened(site, "blank=yes")
    filled = {
        name: value for name, value in controls(page).items() if name[:5] == "cell|" and value
    }
    assert filled == {"cell|kind|0|0": "annuity", "cell|unit_linked_fund|1|0": "units"}
    assert {"cell|lapse|1|0", "cell|retirement_age|0|0"} <= controls(page).keys()
    assert not {"cell|lapse|0|0", "cell|retirement_age|1|0"} & controls(page).keys()

    page = press(site, page, {"cell|lapse|1|0": "2%", "cell|lapse|1|1": "0,05", "go": "review"})
    assert "units · the weights add up to 0" in text(page)
    assert "Fee on euro reserves = 0% · pension, savings" in text(page)
    page = press(site, page, {"reason": "First set", "save": "yes"})
    assert "mend what is listed below" in text(page)
    page = press(site, page, {"go": "unit_linked_funds"})
    page = press(site, page, {"cell|equity|0|0": "100%", "go": "review"})
    assert "Value the company" not in text(page)
    target = landed(press(site, page, {"save": "yes"}))
    expected = {
        "products": {
            "pension": {"kind": "annuity"},
            "savings": {"unit_linked_fund": "units", "lapse": [0.02, 0.05]},
        },
        "unit_linked_funds": {"units": {"equity": 1}},
        "euro_funds": {"per": {}},
    }
    assert document(site, "assumptions@1") == dataset_of(expected).document
    assert "Structural lapses – 2%; 5% First set" in text(site.get("analyst", target))


def test_each_change_needs_a_reason_and_the_history_shows_it(site):
    page = opened(site, "from=standard@1&topic=company")
    assert "nothing has changed" in text(press(site, page, {"save": "yes"}))
    page = press(site, page, {"cell|tax.corporate|0|0": "30%", "go": "opening"})
    page = press(site, page, {"cell|opening.last_credited_rate|0|0": "", "go": "review"})
    page = press(site, page, {"reason|tax.corporate": f'Finance act: "{MARKUP}"', "save": "yes"})
    assert "1 change lacks a reason" in text(page)
    target = landed(press(site, page, {"reason": "Back to the market", "save": "yes"}))
    before, after = (dict(datasets.flattened(document(site, f"standard@{n}"))) for n in "12")
    changed = {key: value for key, value in after.items() if before[key] != value}
    assert changed == {"tax.corporate": 0.3, "opening.last_credited_rate": 0.022}
    history = site.get("viewer", target)
    assert "<img" not in history.text
    assert "Last credited rate 2.5% 2.2% (default) Back to the market" in text(history)
    assert "Corporate tax 25.83% (default) 30% Finance act" in text(history)
    assert "30 % Finance act" in text(site.get("viewer", f"{target}&language=fr"))
    assert "A later version exists, standard@2" in text(opened(site, "from=standard@1"))

    page = opened(site, "from=standard@2&topic=company")
    page = press(site, page, {"cell|tax.corporate|0|0": "", "go": "opening"})
    back = {"cell|opening.last_credited_rate|0|0": "2.5%", "reason": "Undone", "save": "yes"}
    assert "already stored as standard@1" in text(
        site.get("viewer", landed(press(site, page, back)))
    )


def test_a_version_from_a_file_shows_its_changes_without_reasons(site):
    for fee in (0.01, 0.02):
        datasets.save(site.store, ANALYST, "filed", dataset_of({"products": {"a": {"fee": fee}}}))
    for tab in ("history", "differences"):
        page = text(site.get("viewer", f"/data/life/filed@2/{tab}"))
        assert "Products · a Fee on euro reserves 1% 2%" in page
        assert ("no reason was recorded" in page) == (tab == "history")


def test_a_cell_that_cannot_be_read_keeps_the_page_and_all_that_was_typed(site):
    typed = {"cell|fee|0|0": "7", "cell|fee|1|0": "1%", "cell|lapse|0|2": "3%", "go": "review"}
    page = press(site, opened(site, "from=standard@1"), typed)
    assert {k: v for k, v in typed.items() if k != "go"}.items() <= controls(page).items()
    invalid = re.findall(r'name="([^"]+)"[^>]* aria-invalid', page.text)
    assert invalid == ["cell|fee|0|0", "cell|lapse|0|1"]


def test_a_fund_a_debt_and_a_treaty_are_added_with_only_the_fields_that_apply(site):
    page = press(site, opened(site, "from=standard@1&topic=investment"), {"entry": "per"})
    assert "cell|investment.method|1|0" not in controls(page)
    page = press(site, page, {"cell|investment:given|1|0": "true"})
    assert controls(page)["cell|investment.deficit_sales|1|0"] == "overweight_first"
    page = press(site, press(site, page, {"go": "debts"}), {"entry": "notes"})
    assert "cell|tier|0|0" not in controls(page)
    assert "this setting is required" in text(page)
    page = press(site, page, {"cell|kind|0|0": "subordinated"})
    debt = {"cell|tier|0|0": "2", "cell|book_value|0|0": "5,000,000", "cell|euro_fund|0|0": "per"}
    page = press(site, page, debt | {"cell|maturity_date|0|0": "2035-06-30", "go": "treaties"})
    page = press(site, press(site, page, {"entry": "qs"}), {"cell|kind|0|0": "quota_share"})
    assert ("cell|deposit|0|0" in controls(page), "cell|limit|0|0" in controls(page)) == (
        True,
        False,
    )
    treaty = {"cell|share|0|0": "20%", "cell|reinsurer|0|0": "Re", "cell|credit_step|0|0": "1"}
    landed(press(site, page, treaty | {"reason": "New", "name": "larger", "save": "yes"}))
    held = document(site, "larger@1")
    assert held["euro_funds"]["per"]["investment"] == held["investment"]
    assert (held["debts"]["notes"]["tier"], held["debts"]["notes"]["book_value"]) == (2, 5e6)
    assert (held["treaties"]["qs"]["share"], held["treaties"]["qs"]["covers"]) == (0.2, "general")
    page = press(site, opened(site, "from=larger@1&topic=opening"), {"remove": "1", "go": "review"})
    assert 'names "per", which these assumptions have not' in text(page)


def test_a_value_that_no_longer_applies_stays_in_sight(site):
    page = press(site, opened(site, "from=standard@1"), {"cell|kind|0|0": "annuity"})
    assert controls(page)["cell|lapse|0|0"] == "1.5%"
    assert "has no “Structural lapses”, “Partial surrenders”" in text(page)


@pytest.mark.parametrize("language", ["en", "fr"])
def test_no_page_shows_a_key(site, language):
    names = {name for table in document(site, "company@1").values() for name in table}
    own = {
        name
        for name in names
        if name not in {s.path[-1] for t in TOPICS.values() for s in t.settings.values()}
    }
    for topic in TOPICS:
        page = text(opened(site, f"from=company@1&topic={topic}&language={language}"))
        assert set(re.findall(r"\b[a-z]+_[a-z0-9_]+\b", page)) <= own, topic
    shown = text(site.get("viewer", f"/data/life/company@1?topic=debts&language={language}"))
    assert {"en": "Subordinated", "fr": "Subordonnée"}[language] in shown


def test_every_word_of_the_grids_has_its_french():
    asked = []

    class Listening(dict):
        def get(self, key, default=None):
            asked.append(key)
            return super().get(key, default)

    words = Wording(replace(spoken("fr"), catalogue=Listening(spoken("fr").catalogue)))
    for topic in TOPICS.values():
        for part in layout.parts_of(topic):
            words.heading(part.heading)
            for setting in part.settings:
                words.full_label(topic, setting), words.help(topic, setting), words.axes(setting)
                for choice in (c for axis in setting.axes for c in axis.choices):
                    words.choice(choice)
    assert len(set(asked)) > 400
    assert untranslated.lacking(text for text in asked if text[1:]) == []


def test_a_curve_is_drawn_to_scale():
    topic = TOPICS["products"]
    owners = topic.owners({"products": {"a": {"lapse": [0.0, 0.02, 0.05]}}})
    curve = curves.of_law(wording("fr"), topic, topic.settings["lapse"], {0: owners[0]})
    across, up = (
        {html.unescape(t).split()[0]: at for at, t in ticks}
        for ticks in (curve.x_ticks, curve.y_ticks)
    )
    points = [(across[x], up[y]) for x, y in ("00", "12", "25", "45")]
    assert curve.lines[0].points == points


def test_the_old_editors_address_leads_to_the_workbench(site):
    page = site.get("analyst", landed(site.get("analyst", "/data/life/standard@1/edit")))
    assert controls(page)["base"] == "standard@1"


def test_an_uploaded_workbook_is_reviewed_with_its_reasons(site):
    datasets.save(site.store, ANALYST, "offline", replace(example("standard"), name="a.toml"))
    content = site.get("viewer", "/data/life/offline@1/download?format=xlsx&language=fr").content
    assert KIND.read(Source("a.xlsx", content)).digest == example("standard").digest
    book, edited = openpyxl.load_workbook(io.BytesIO(content)), io.BytesIO()
    row = next(cell.row for cell in book["Produits"]["A"] if cell.value == "fee")
    book["Produits"].cell(row, 6).value = 0.006
    book.save(edited)
    file = {"file": ("edited.xlsx", edited.getvalue())}
    path = landed(site.post("analyst", "/import", {"name": "offline"}, files=file))
    page = site.submit("analyst", path, {"store": "yes"})
    target = landed(press(site, page, {"reason": "New tariff", "save": "yes"}))
    history = text(site.get("viewer", target))
    assert "Products · heritage Fee on euro reserves 0.5% 0.6% New tariff" in history
    assert "edited.xlsx" in history


@pytest.mark.parametrize("draft", ["[", '{"products": 3}', '{"products": {"a": {"fee": "x"}}}'])
def test_a_damaged_draft_is_refused(site, draft):
    answer = site.post("analyst", "/assumptions", {"draft": draft, "topic": "products"})
    assert (answer.status_code, "lost its draft" in text(answer)) == (422, True)


def test_a_version_whose_approval_was_withdrawn_is_not_offered(site):
    first, second = (
        datasets.save(site.store, ANALYST, "doubtful", dataset_of({"products": {name: {}}}))
        for name in "ab"
    )
    for actor, decision in ((ANALYST, "submit"), (REVIEWER, "approve"), (REVIEWER, "withdraw")):
        versions.review_version(site.store, actor, second.reference, decision, "A slip")
    page = text(site.get("analyst", "/assumptions"))
    assert first.reference in page
    assert second.reference not in page
