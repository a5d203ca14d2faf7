import csv
import io
import re

import openpyxl
import pytest

from perenne.datasets import Source
from perenne.studies.core.kinds import dataset_kinds
from perenne.studies.core.recognition import read_any
from perenne_api.intake.tables import suggestions, waiting
from perenne_api.intake.tables.layouts import LAYOUTS, TEMPLATES
from perenne_api.intake.tables.templates import template
from perenne_api.reports.words.language import spoken
from perenne_db.accounts import tokens
from perenne_db.contents import datasets, versions
from perenne_db.privacy import erasures
from tests.api.processes import until
from tests.db.stores import ADMIN, ANALYST, REVIEWER, policies
from tests.intake import files
from tests.intake.documents import files_of
from tests.web.sites import MARKUP, controls, landed, text

SAMPLES = {
    "curve": "maturity,spot\n1,0.02\n5,0.025\n",
    "swaps": "maturity,swap_rate\n1,0.02\n5,0.025\n",
    "lapse_table": "product,seniority,lapse\na,0,0.02\na,8,0.05\n",
    "movements": "policy_id,date,movement\nA1,2020-03-01,issue\nA1,2024-05-01,death\n",
}


def sent(site, content, file="book.xlsx", **fields):
    """The address at which the file waits."""
    return landed(site.post("analyst", "/import", fields, files={"file": (file, content)}))


def after(site, path, changes=None):
    """The page that follows a change to the form."""
    return site.get("analyst", landed(site.submit("analyst", path, changes)))


def held(site, reference):
    return datasets.load(site.store, ANALYST, reference, "life").dataset


def on_disk(site):
    return [each.file.path for each in site.client.app.state.waiting._uploads.values()]


@pytest.mark.parametrize("language", ["en", "fr"])
@pytest.mark.parametrize("name", TEMPLATES)
def test_a_filled_template_reads_as_the_same_data(name, language):
    content = SAMPLES[name].encode() if name in SAMPLES else files_of("company")[f"{name}.csv"]
    book = openpyxl.load_workbook(io.BytesIO(template(name, spoken(language))))
    names = [column.name for column in TEMPLATES[name][1]]
    for row, record in enumerate(csv.DictReader(io.StringIO(content.decode())), start=2):
        for column, value in record.items():
            book.worksheets[0].cell(row, names.index(column) + 1, value or None)
    filled = io.BytesIO()
    book.save(filled)
    kind = dataset_kinds()["curve" if name == "swaps" else name]
    if name in ("policies", "lapse_table"):
        assert read_any(Source("filled.xlsx", filled.getvalue()))[0].name == kind.name
    expected = kind.read(Source("plain.csv", content))
    assert kind.read(Source("filled.xlsx", filled.getvalue())).digest == expected.digest


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (
            "policies",
            {"NUM_CTR": "policy_id", "DT_NAISS": "birth_date", "TX_GARANTI": "guaranteed_rate"},
        ),
        (
            "policies",
            {"MT_PM_UC": "unit_linked_reserve", "MT_PM_EUR": "euro_reserve", "Agence": None},
        ),
        ("assets", {"VAL_MARCHE": "market_value", "DT_ECH": "maturity_date", "Gérant": None}),
    ],
)
def test_the_headers_of_an_export_get_their_suggestions(kind, expected):
    unread = {at: (header, ["12"]) for at, header in enumerate(expected)}
    found = suggestions.columns_for(kind, unread, LAYOUTS[kind].columns)
    assert {header: found.get(at) for at, header in enumerate(expected)} == expected


def test_a_file_is_mapped_and_mended_once_and_its_mapping_serves_the_next_closing(site):
    path = sent(site, files.policies(slip="6OO 000"), expected="policies")
    first = text(site.get("analyst", path))
    assert "NUM_CTR → Contract number" in first
    assert "1 → Male" in first
    assert "Store as a version" not in first
    assert "reading" not in first

    page = after(site, path, {"accept": "yes"})
    assert "Faults to correct: 1." in text(page)
    assert "12 6OO 000 C00009 EPARGNE 2 44 9 6OO 000" in text(page)
    page = text(after(site, path, {"code|euro_reserve|row12": "600 000"}))
    assert "EPARGNE 90 90 54,000,000.00 MULTI 60 60 36,000,000.00" in page
    assert "Whole file 150 150 90,000,000.00" in page

    page = text(after(site, path, {"total|euro_reserve": "90,600,000"}))
    assert "a gap of -600,000.00" in page
    assert "Whole file 150" in page
    after(site, path, {"total|euro_reserve": "90,000,000"})
    assert versions.list_versions(site.store, ADMIN).total == 0
    (file,) = on_disk(site)
    assert "Import the holdings" in text(after(site, path, {"store": "yes"}))
    assert not file.exists()
    table = held(site, "policies@1").table
    assert (table["euro_reserve"].sum(), table["sex"][:2].to_list()) == (90e6, ["M", "F"])
    assert [note for note in held(site, "policies@1").notes if '"6OO 000":"600 000"' in note]
    assert held(site, "policies-mapping@1").document == {
        "columns": {"policy_id": "NUM_CTR", "product": "CD_PROD", "euro_reserve": "MT_PM_EUR"},
        "values": {"sex": {"1": "M", "2": "F"}},
    }

    path = sent(site, files.policies(growth=1.1), "next quarter.xlsx")
    page = text(site.get("analyst", path))
    assert "read with the mapping policies-mapping@1" in page
    assert "policies@1 150 150 90,000,000.00 Change since then 0.0% 0.0% +10.0%" in page
    assert "Faults to correct" in text(after(site, path, {"mapping": ""}))
    after(site, path, {"mapping": "policies-mapping@1"})
    after(site, path, {"store": "yes"})
    assert held(site, "policies@2").table["euro_reserve"].sum() == pytest.approx(99e6)
    assert versions.list_versions(site.store, ADMIN, kind="mapping").total == 1


BOOK = "policy_id;product;sex;age;euro_reserve;TMG;statut\n" + "".join(
    f"P{n};a;F;50;{n}00;1,5;{'racheté' if n % 4 == 0 else 'actif'}\n" for n in range(1, 13)
)


def test_units_and_rows_are_chosen_and_only_what_was_shown_is_stored(site):
    path = sent(site, BOOK.encode(), "book.csv", name="chosen")
    page = text(site.get("analyst", path))
    assert "TMG (Guaranteed rate) · is above 0.1" in page
    assert "12 times" in page
    choices = {"unit|guaranteed_rate": "per_cent", "rows|1": "statut", "rows-value|1": "actif"}
    assert "Rows read: 9." in text(after(site, path, choices))
    page = after(site, path, {"unit|euro_reserve": "thousands", "store": "yes"})
    assert "Nothing was stored, because you changed" in text(page)
    assert versions.list_versions(site.store, ADMIN, name="chosen").total == 0
    after(site, path, {"store": "yes"})
    table = held(site, "chosen@1").table
    assert (table["guaranteed_rate"][0], table["euro_reserve"].sum()) == (0.015, 5_400_000)


def test_no_mapping_can_quote_a_contract(site):
    book = "policy_id,product,sex,birth_date,euro_reserve\nP1,a,F,31/02/1960,5\nP2,a,F,,x\n"
    path = sent(site, book.encode(), "book.csv", name="personal")
    offered = controls(site.get("analyst", path))
    assert [name for name in offered if "|row" in name and "code" in name] == [
        "code|euro_reserve|row3"
    ]
    for choice in (
        {"code|birth_date|0": "1960-02-28", "text|birth_date|0": "31/02/1960"},
        {"rows|1": "policy_id", "rows-value|1": "P1"},
    ):
        assert "no mapping may quote it" in text(after(site, path, choice))
        assert "no mapping may quote it" in text(site.submit("analyst", path, {"store": "yes"}))
        path = sent(site, book.encode(), "book.csv", name="personal")


def test_a_waiting_file_is_its_senders_alone_lies_outside_the_store_and_expires(site, monkeypatch):
    path = sent(site, BOOK.replace("P1;", f"{MARKUP};").encode(), "secret.csv")
    file = on_disk(site)[-1]
    assert site.store.configuration.home not in file.parents
    assert "<img" not in site.get("analyst", path).text
    for user in ("admin", "reviewer", "foreigner"):
        assert site.get(user, path).status_code == 404
        assert site.post(user, path, {"discard": "yes"}).status_code == 404
        assert "secret.csv" not in site.get(user, "/import").text
    assert site.get("viewer", path).status_code == 403
    monkeypatch.setattr(waiting, "IDLE_SECONDS", 0.01)
    site.client.app.state.waiting.get(
        tokens.authenticate(site.store, site.token("analyst")), path[8:]
    )
    until(lambda: not file.exists())
    assert "upload it again" in text(site.get("analyst", path))


def test_a_corrected_file_keeps_the_choices_and_few_files_wait(site):
    path = sent(site, BOOK.encode(), "book.csv", name="corrected")
    after(site, path, {"unit|guaranteed_rate": "per_cent"})
    again = {"file": ("again.csv", BOOK.replace("racheté", "actif").encode())}
    path = landed(site.post("analyst", path, files=again))
    assert "again.csv has no fault. Rows read: 12." in text(site.get("analyst", path))
    for _ in range(waiting.MOST_FOR_A_USER):
        sent(site, b"maturity,spot\n1,0.02\n", "curve.csv")
    assert len(on_disk(site)) == waiting.MOST_FOR_A_USER
    assert site.get("analyst", path).status_code == 404


@pytest.mark.parametrize(
    ("content", "said"),
    [(b"", "empty"), (b"PK\x03\x04 cut", "damaged"), (b"a,b\n1,2\n", "is not recognised")],
)
def test_a_file_that_is_no_table_is_refused_in_words(site, content, said):
    answer = site.post("analyst", "/import", files={"file": ("odd.xlsx", content)})
    if answer.status_code == 303:
        answer = site.get("analyst", landed(answer))
    assert (answer.status_code, said in text(answer)) == (200, True)


def test_a_kind_with_no_template_takes_the_keys_of_a_reading(site):
    path = sent(site, b"risk,mystery\nequity,-0.3\n", "crash.csv", kind="shock_set")
    assert "this column is missing" in text(site.get("analyst", path))
    form = controls(site.submit("analyst", path, {"add": "reading.columns"}))
    form |= {"reading.columns.0.key": "size", "reading.columns.0.value": "mystery"}
    assert "has no fault" in text(site.get("analyst", landed(site.post("analyst", path, form))))
    assert "are stored as crash@1" in text(after(site, path, {"store": "yes"}))
    assert held(site, "crash@1").table["size"].to_list() == [-0.3]
    path = sent(site, b"risk,mystery\nequity,-0.4\n", "crash.csv", kind="shock_set")
    assert "are stored as crash@2" in text(after(site, path, {"store": "yes"}))


def test_the_french_page_shows_no_identifier(site):
    path = sent(site, files.holdings(), expected="assets")
    page = text(site.get("analyst", f"{path}?language=fr"))
    assert "Obligation à taux fixe 10 84 000 000,00" in " ".join(page.split())
    assert re.findall(r"\b[a-z]+_[a-z_]+\b", page) == []


@pytest.mark.parametrize("on_this_server", [True, False])
def test_an_erasure_takes_the_files_that_wait(site, on_this_server):
    stored = datasets.save(site.store, ANALYST, "old", policies(7.0, 1.0 + on_this_server))
    path = sent(site, BOOK.encode(), "book.csv")
    file = on_disk(site)[-1]
    asked = erasures.request(site.store, REVIEWER, "Too old", datasets=[stored.reference])
    if on_this_server:
        landed(site.post("admin", "/erasures", {"decision": "approve", "erasure": str(asked.id)}))
        assert not file.exists()
    else:
        erasures.decide(site.store, ADMIN, asked.id, "approve")
    assert "upload it again" in text(site.get("analyst", path))
    assert not file.exists()
