import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perenne.datasets import Source
from perenne.formats.mortality.mortality_tables import (
    KIND,
    REGULATORY_TABLES,
    read_mortality_table,
    regulatory_table,
)
from tests.formats.writing import faults, places, text, workbook


def public(shared, name):
    source = Source.from_path(shared / "data/public/mortality_tables" / name)
    assert KIND.recognises(source)
    return read_mortality_table(source).table


def xtbml(values, head="", content="Population Mortality"):
    return text(
        f"{head}<XTbML><ContentClassification><ContentType>{content}</ContentType>",
        f"</ContentClassification><Table><Values>{values}</Values></Table></XTbML>",
    )


@pytest.mark.parametrize("name", REGULATORY_TABLES)
def test_regulatory_tables_have_no_gap_and_close(name):
    lives = (
        regulatory_table(name)
        .group_by("table", "sex", "generation")
        .agg(
            contiguous=(pl.col("age").diff() == 1).all(),
            closed=pl.col("qx").last() == 1,
            open_before=pl.col("qx").head(pl.len() - 1).is_between(0, 1, "left").all(),
        )
    )
    assert lives.select("table", "contiguous", "closed", "open_before").unique().rows() == [
        (name, True, True, True)
    ]


@pytest.mark.parametrize(("name", "sex"), [("TGH05", "M"), ("TGF05", "F")])
def test_generational_tables_equal_the_published_workbook(shared, name, sex):
    published = public(shared, "TGF05-TGH05.xls").filter(table=name)
    assert_frame_equal(regulatory_table(name), published, abs_tol=1e-12)
    by_sex = regulatory_table("TG05").filter(sex=sex)
    assert by_sex["qx"].equals(regulatory_table(name)["qx"])
    # The table starts in 1996.
    assert published.filter(generation=1960)["age"].min() == 36


@pytest.mark.parametrize(("name", "sex"), [("TH00-02", "M"), ("TF00-02", "F")])
def test_period_tables_equal_the_published_workbooks(shared, name, sex):
    published = public(shared, f"{name}_D.xls")
    by_sex = regulatory_table("THTF00-02").filter(sex=sex)
    assert by_sex["age"].equals(published["age"])
    assert by_sex["qx"][:100].to_list() == pytest.approx(published["qx"][:100], abs=5.1e-6)


def test_a_users_xtbml_file_is_read(shared):
    assert public(shared, "xtbml/t955.xml").row(0) == ("own", None, None, 0, 0.02953)


def test_regulatory_tables_load_without_pandas():
    code = (
        "import sys;"
        "from perenne.formats.mortality.mortality_tables import regulatory_table as read;"
        "read('TG05'); print({'pandas', 'pymort'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_an_unknown_regulatory_table_is_named():
    assert "did you mean TGH05?" in faults(regulatory_table, "TGH5")[0].cause


@pytest.mark.parametrize(
    "source",
    [
        text("age,qx", "60,0.1", "61,0.5", "62,1", "63,1"),
        text("age,qx", "61,0.5", "60,10%"),
        text("Âge;Lx", "59;0", "60;1 000", "61;900", "62;450", "63;0"),
        workbook(Feuil1=[["Table"], ["x", "lx"], [60, 1], [61, 0.9], [62, 0.45]]),
        xtbml('<Axis><Y t="60">0.1</Y><Y t="61">0.5</Y></Axis>'),
    ],
)
def test_every_layout_gives_the_same_closed_table(source):
    table = read_mortality_table(source).table
    assert table.drop("qx").rows() == [("own", None, None, age) for age in (60, 61, 62)]
    assert table["qx"].to_list() == pytest.approx([0.1, 0.5, 1], abs=1e-15)


def test_closing_a_table_is_noted():
    assert "qx = 1 at age 61" in read_mortality_table(text("age,qx", "60,0.1")).notes[-1]


@pytest.mark.parametrize(
    "source",
    [
        text("sexe,age,qx", "H,60,0.2", "femme,60,0.1"),
        text("age,Hommes,qx femmes", "60,0.2,0.1"),
        workbook(Hommes=[["age", "qx"], [60, 0.2]], Femmes=[["age", "qx"], [60, 0.1]]),
    ],
)
def test_the_sex_comes_from_a_column_a_header_or_a_sheet(source):
    table = read_mortality_table(source).table.filter(age=60)
    assert table.rows() == [("own", "F", None, 60, 0.1), ("own", "M", None, 60, 0.2)]


def test_years_across_the_top_must_be_said_to_be_generations():
    rows = "60,0,0.1", "61,0.3,0.2"
    assert "calendar" in faults(read_mortality_table, text("age,1950,1951", *rows))[0].cause
    table = read_mortality_table(text("age / génération,1950,1951", *rows)).table
    assert table.filter(pl.col("qx") < 1)[:, 2:].rows() == [
        (1950, 61, 0.3),
        (1951, 60, 0.1),
        (1951, 61, 0.2),
    ]


@pytest.mark.parametrize(
    ("lines", "place"),
    [
        (("age,qx", "60,0.1", "62,0.2"), (3, "age", "62")),
        (("age,qx", "60,0.1", "61,", "62,0.2"), (4, "age", "62")),
        (("age,qx", "60,0.1", "60,0.2"), (3, "age", "60")),
        (("age,qx", "60,12"), (2, "qx", "12")),
        (("age,qx", "60,1", "61,0.5"), (3, "age", "61")),
        (("age,lx", "60,90", "61,95"), (3, "age", "61")),
        (("age,sex,qx", "60,M,0.1", "60,,0.1"), (3, "sex", None)),
        (("age,sex", "60,M"), (1, "qx", None)),
    ],
)
def test_a_broken_table_is_refused_at_its_row(lines, place):
    assert places(faults(read_mortality_table, text(*lines))) == [place]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (xtbml("", head='<!DOCTYPE XTbML [<!ENTITY a "b">]>'), "document type"),
        (xtbml("<Axis>"), "not valid XML"),
        (xtbml('<Axis><Y t="1">x</Y></Axis>'), "not a number"),
        (xtbml('<Axis><Y t="1">nan</Y></Axis>'), "not finite"),
        (xtbml('<Axis><Y t="1">0.1</Y><Y t="1">0.2</Y></Axis>'), "repeated"),
        (xtbml('<Axis t="30"><Axis><Y t="1">0.1</Y></Axis></Axis>'), "not a table by age"),
        (xtbml('<Axis><Y t="1">0.1</Y></Axis>', content="Projection Scale"), "not of mortality"),
    ],
)
def test_other_xml_is_refused_with_the_reason(source, cause):
    assert cause in faults(read_mortality_table, source)[0].cause
