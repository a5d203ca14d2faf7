"""Fictional tables, two ages long, in the layouts that actuaries exchange."""

import pytest

from perenne.formats.mortality.mortality_tables import read_mortality_table
from tests.formats.samples import SAMPLES
from tests.formats.writing import faults, mapped, text, workbook

BY_SEX = [("own", "F", 0.1), ("own", "M", 0.2)]
NAMED = [("A", None, 0.2), ("B", None, 0.1)]
DATABASE = "Nowhere, Life tables ({} 1x1), Males|| Year Age mx qx lx Lx"
YEARS = "| 2019 60 9 0.3 9 9| 2019 61+ 9 1.0 9 9| 2020 60 9 0.2 9 9| 2020 61+ 9 1.0 9 9"


def at_sixty(source, **reading):
    table = mapped(read_mortality_table, source, **reading).table
    return table.filter(age=60).select("table", "sex", "qx").rows()


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("age,qx,qy|60,0.2,0.1|61,1,1", BY_SEX),
        ("x,lx,ly|60,100,100|61,80,90", BY_SEX),
        ("age,lx,qx,ly,qy|60,7,0.2,7,0.1|61,7,1,7,1", BY_SEX),
        ("age,qx,qx femmes|60,0.2,0.1|61,1,1", BY_SEX),
        ("age,qx (‰),qy (‰)|60,200,100|61,1000,1000", BY_SEX),
        ("age,q_h,q_f|60 ans,0.2,0.1|61 ans et plus,1,1", BY_SEX),
        ("generation,age,qx,qy|1950,60,0.2,0.1|1950,61+,1,1", BY_SEX),
        ("Hommes|age,qx|60,0.2|61,1||Femmes|age,qx|60,0.1|61,1", BY_SEX),
        ("A|age,qx|60,0.2|61,1||B|age,lx|60,100|61,90", NAMED),
        ("A,,,B,|age,qx,,age,qx|60,0.2,,59,0.05|61,1,,60,0.1", NAMED),
        (",,A,,B|age,lx,qx,lx,qx|60,7,0.2,7,0.1|61,7,1,7,1", NAMED),
        (",A,,B,|age,lx,qx,lx,qx|60,7,0.2,7,0.1|61,7,1,7,1|e60,21.5,,23.5,", NAMED),
    ],
)
def test_each_layout_gives_its_tables_in_text_or_in_a_workbook(lines, expected):
    assert at_sixty(text(*lines.split("|"))) == expected
    assert at_sixty(workbook(Tables=[line.split(",") for line in lines.split("|")])) == expected


def test_a_fault_in_a_lower_block_has_its_own_row():
    lines = ["A", "age,qx", "60,0.2", "61,1", "", "B", "age,qx", "60,x", "61,1"]
    assert [fault.row for fault in faults(read_mortality_table, text(*lines))] == [8]


def test_the_databases_period_tables_give_the_latest_year_unless_one_is_chosen():
    source = text(*(DATABASE.format("period") + YEARS).split("|"))
    assert at_sixty(source) == [("own", "M", 0.2)]
    assert at_sixty(source, rows={"year": 2019}) == [("own", "M", 0.3)]


def test_the_databases_cohort_tables_give_generations():
    table = read_mortality_table(text(*(DATABASE.format("cohort") + YEARS).split("|"))).table
    assert table.filter(age=60).select("generation", "qx").rows() == [(2019, 0.3), (2020, 0.2)]


def test_any_other_table_of_several_years_asks_which():
    lines = "year,age,qx", "2030,60,0.2", "2030,61,1", "2040,60,0.1", "2040,61,1"
    assert "rows.year to 2030 or 2040" in faults(read_mortality_table, text(*lines))[0].cause


def test_the_true_unit_of_a_published_layout_may_be_stated_and_no_other():
    source = text(*SAMPLES["life_table"][1].split("|"))
    stated = mapped(read_mortality_table, source, units={"qx": "per_100000"})
    assert stated.table.filter(age=0)["qx"].to_list() == pytest.approx([0.00357, 0.00424])
    wrong = faults(lambda: mapped(read_mortality_table, source, units={"qx": "per_mille"}))
    assert wrong[0].column == "units.qx"
