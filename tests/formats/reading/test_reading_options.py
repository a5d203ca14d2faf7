"""What the user says of a file decides what its content cannot."""

import datetime

import pytest

import perenne
from perenne.datasets import Source
from perenne.formats.insurer import policies
from perenne.formats.mappings import mapping_from, read_with
from perenne.studies.core.study import files_in
from tests.formats.writing import faults, places, text, workbook

HEADER = ["policy_id", "product", "sex", "age", "euro_reserve"]


def read(source, **options):
    return read_with(mapping_from(options, None, "reading"), policies.read_policies, source)


def contract(header, cell, separator=";"):
    names = [*HEADER[:4], header] if header.startswith(("euro", "PM")) else [*HEADER, header]
    cells = ["1", "a", "F", "50", "7"][: len(names) - 1]
    return text(separator.join(names), separator.join([*cells, cell]))


MAY, APRIL = datetime.date(2020, 5, 4), datetime.date(2020, 4, 5)


@pytest.mark.parametrize(
    ("header", "cell", "key", "choice", "expected"),
    [
        ("euro_reserve", "1,234", "decimal", "comma", 1.234),
        ("euro_reserve", "1,234", "decimal", "point", 1234),
        ("euro_reserve", "1.234", "decimal", "comma", 1234),
        ("euro_reserve", "1.234", "decimal", "point", 1.234),
        ("issue_date", "04/05/2020", "dates", "day_first", MAY),
        ("issue_date", "04/05/2020", "dates", "month_first", APRIL),
        ("TMG (%)", "0.05", "units", {"guaranteed_rate": "per_cent"}, 0.0005),
        ("TMG (%)", "0.05", "units", {"guaranteed_rate": "plain"}, 0.05),
        ("PM (m€)", "1,1", "units", {"euro_reserve": "thousands"}, 1100),
    ],
)
def test_a_doubt_names_the_setting_that_settles_it(header, cell, key, choice, expected):
    source = contract(header, cell, "," if key == "dates" else ";")
    (fault,) = faults(policies.read_policies, source)
    assert f"the reading's {key}" in fault.cause
    assert read(source, **{key: choice}).table[fault.column].item() == expected


def test_a_per_cent_sign_is_not_applied_twice():
    for cell in ("1,1 %", "1,1"):
        found = read(contract("tmg", cell), units={"guaranteed_rate": "per_cent"})
        assert found.table["guaranteed_rate"].item() == 0.011


def test_a_cell_that_contradicts_the_reading_is_refused():
    assert faults(lambda: read(contract("euro_reserve", "1.5"), decimal="comma"))[0].value == "1.5"
    late = contract("issue_date", "31/12/2020")
    assert faults(lambda: read(late, dates="month_first"))[0].value == "31/12/2020"


@pytest.mark.parametrize("encoding", ["cp850", "mac-roman", "iso-8859-15"])
def test_an_old_encoding_is_read_as_declared(encoding):
    source = text(",".join(HEADER), "1,épargne à vie,F,50,7", encoding=encoding)
    assert "the reading's encoding" in policies.read_policies(source).notes[0]
    assert read(source, encoding=encoding).table["product"].item() == "épargne à vie"


def test_one_of_two_sheets_is_chosen():
    book = workbook(June=[HEADER, [1, "a", "F", 50, 6]], July=[HEADER, [1, "a", "F", 50, 7]])
    assert "the reading's sheet" in faults(policies.read_policies, book)[0].cause
    assert read(book, sheet="July").table["euro_reserve"].item() == 7
    assert '"June", "July"' in faults(lambda: read(book, sheet="May"))[0].cause


EXTRACT = "NUM;CODE;SX;age;AGE_ACT;PM;ENCOURS\n007;E01;2;1;50;9;1,5\n008;E02;1;1;60;9;2,5\n"
MAPPING = """
[columns]
policy_id = "NUM"
product = "CODE"
sex = "SX"
age = "AGE_ACT"
euro_reserve = "ENCOURS"
[values]
product = { E01 = "classic", E02 = "heritage" }
sex = { 1 = "M", 2 = "F" }
"""


def test_a_mapping_gives_the_clean_files_dataset_and_is_cited(tmp_path):
    (tmp_path / "extract").write_text(EXTRACT)
    (tmp_path / "mapping").write_text(MAPPING)
    clean = text(",".join(HEADER), "007,classic,F,50,1.5", "008,heritage,M,60,2.5")
    mapping = perenne.read(tmp_path / "mapping")
    found = perenne.read(tmp_path / "extract", reading={"mapping": tmp_path / "mapping"})
    assert (mapping.kind, found.digest) == ("mapping", policies.read_policies(clean).digest)
    assert mapping.digest in found.notes[-1]


def test_other_keys_are_laid_over_the_mapping(tmp_path):
    (tmp_path / "base").write_text(MAPPING)
    options = {"mapping": "base", "columns": {"euro_reserve": "PM"}}
    mapping = mapping_from(options, files_in(tmp_path), "reading")
    found = read_with(mapping, policies.read_policies, Source("extract", EXTRACT.encode())).table
    assert found.select("product", "euro_reserve").row(0) == ("classic", 9)


def test_a_mapped_header_keeps_its_unit_in_view():
    source = text("policy_id;product;sex;age;Encours (k€)", "1;a;F;50;7")
    assert read(source, columns={"euro_reserve": "Encours (k€)"}).table["euro_reserve"][0] == 7000


@pytest.mark.parametrize(
    "options",
    [{"columns": {"term": "DUREE"}}, {"units": {"reserve": "thousands"}}, {"values": {"x": {}}}],
)
def test_an_entry_that_serves_nothing_is_a_fault(options):
    ((key, entry),) = options.items()
    found = faults(lambda: read(contract("euro_reserve", "7"), **options))
    assert places(found) == [(None, f"{key}.{next(iter(entry))}", None)]


def test_a_slip_in_a_toml_file_is_shown_when_its_kind_is_not_named(tmp_path):
    (tmp_path / "file").write_text("[opening]\nppe = 1 500\n")
    (fault,) = faults(perenne.read, tmp_path / "file")
    assert (fault.row, "not valid TOML" in fault.cause) == (2, True)
