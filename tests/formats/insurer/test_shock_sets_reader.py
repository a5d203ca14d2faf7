import pytest

from perenne.formats.insurer.shock_sets import read_shock_set
from tests.formats.writing import faults, places, text

HEADER = "risk;selector;key;size;limit;adverse_only"


def test_keys_come_out_in_one_spelling():
    source = text(
        HEADER,
        "Interest;Maturity;0,5;1 %;;",
        "interest;maturity;10.0;-0,005;;",
        "spread;credit_step;Unrated;-0,1;;",
        "equity;sector;01;-39%;;",
        "lapse;;;-0,5;0,2;oui",
    )
    assert read_shock_set(source).table.select("key", "size", "adverse_only").rows() == [
        ("0.5", 0.01, False),
        ("10", -0.005, False),
        ("unrated", -0.1, False),
        ("01", -0.39, False),
        (None, -0.5, True),
    ]


@pytest.mark.parametrize(
    ("line", "column", "value"),
    [
        ("equity;age;50;-0.1;;", "selector", "age"),
        ("lapse;product;euro;0.1;;", "selector", "product"),
        ("equity;sector;;-0.1;;", "key", None),
        ("equity;;energy;-0.1;;", "key", "energy"),
        ("mortality;age;50.5;0.1;;", "key", "50.5"),
        ("interest;maturity;long;0.01;;", "key", "long"),
        ("spread;credit_step;7;-0.1;;", "key", "7"),
        ("equity;category;type3;-0.1;;", "key", "type3"),
        ("disability;year;2;0.1;;", "key", "2"),
        ("interest;;;1;;", "size", "1"),
        ("equity;;;-39;;", "size", "-39"),
        ("mass_lapse;;;-0.4;;", "size", "-0.4"),
        ("expense;;;0.1;0.2;", "limit", "0.2"),
        ("weather;;;0.1;;", "risk", "weather"),
    ],
)
def test_one_slip_gives_one_fault(line, column, value):
    assert places(faults(read_shock_set, text(HEADER, line))) == [(2, column, value)]


def test_a_row_repeated_in_another_spelling_is_refused():
    source = text(HEADER, "mortality;age;60;0.1;;", "mortality;age;60.0;0.2;;")
    assert places(faults(read_shock_set, source)) == [(3, "risk", "mortality")]


def test_a_shock_is_not_split_by_a_capital_letter():
    source = text("shock,risk,size", "climate,equity,-0.1", "Climate,property,-0.1")
    assert places(faults(read_shock_set, source)) == [(3, "shock", "Climate")]
