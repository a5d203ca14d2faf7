"""Thousands and other currencies, in the files of protection and of actual figures."""

import pytest

from perenne.formats.insurer.past.actuals import read_actuals
from perenne.formats.insurer.protection import read_protection
from tests.formats.writing import faults, mapped, places, text

LOANS = "policy_id,product,sex,age,capital,duration,seniority", "1,loan,F,40,150,20,3"
YEAR = "2026-01-01,2026-12-31"
ACTUALS = "item,start,end,amount", f"expenses,{YEAR},150"


@pytest.mark.parametrize(
    ("read", "lines", "column"),
    [(read_protection, LOANS, "capital"), (read_actuals, ACTUALS, "amount")],
)
def test_thousands_in_a_title_are_not_read_as_euros(read, lines, column):
    titled = text("Montants en k€", *lines)
    assert places(faults(read, titled)) == [(2, column, "k€")]
    assert mapped(read, titled, units={column: "thousands"}).table[column].to_list() == [150_000]


def test_loans_in_another_currency_are_refused():
    header, loan = LOANS
    assert len(read_protection(text(f"{header},devise", f"{loan},EUR")).table) == 1
    (fault,) = faults(read_protection, text(f"{header},devise", f"{loan},CHF"))
    assert "taken as euros" in fault.cause


@pytest.mark.parametrize(("item", "figure"), [("deaths", 120), ("equity_return", 0.001)])
def test_deaths_and_returns_are_not_multiplied_with_amounts_in_thousands(item, figure):
    lines = "item,start,end,amount (k€)", f"expenses,{YEAR},150", f"{item},{YEAR},{figure}"
    assert places(faults(read_actuals, text(*lines))) == [(3, "item", item)]
