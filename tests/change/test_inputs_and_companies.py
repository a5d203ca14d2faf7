"""The file of actual figures, and companies of any shape written back as files."""

import datetime

import pytest

from perenne import change
from perenne.change import books
from perenne.change.actual.accounts import Actuals
from perenne.change.expected.filing import as_tables
from perenne.change.expected.roll_forward import expected_years, rolled
from perenne.change.files import Files
from perenne.change.walk import BRIDGED
from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.insurer.past.actuals import read_actuals
from perenne.results import Result
from perenne.studies.core.study import Study
from tests.change.closings import CLOSING, OPENING, movements, opening
from tests.company.parts import companies


def actuals(*rows):
    return read_actuals(Source("actuals.csv", "\n".join(["item,start,end,amount", *rows]).encode()))


def test_amounts_add_up_and_returns_compound_over_the_rows_of_the_period():
    rows = actuals(
        "dividends,2024-12-31,2025-12-31,900",
        "dividends,2025-12-31,2026-06-30,100",
        "dividends,2026-07-01,2026-12-31,50",
        "dividends,2026-12-31,2027-03-31,700",
        "equity_return,2026-01-01,2026-06-30,0.1",
        "equity_return,2026-07-01,2026-12-31,-0.2",
    )
    given = Actuals(rows, OPENING, CLOSING)
    assert (given.get("dividends"), given.get("expenses"), given.findings) == (150, None, [])
    assert given.get("equity_return") == pytest.approx(-0.12)


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("expenses,2026-01-01,2026-12-31,-5", "row 3, column amount.*is negative"),
        ("equity_return,2026-01-01,2026-12-31,8", "row 3, column amount.*write 0.08"),
        ("tax,2026-12-31,2026-01-01,5", "row 3, column end.*is not after start"),
        ("dividends,2026-06-30,2026-12-31,5", "row 3, column start.*inside another row"),
        ("bonuses,2026-01-01,2026-12-31,5", "row 3, column item"),
    ],
)
def test_a_faulty_row_of_actuals_is_named(row, fault):
    with pytest.raises(InputError, match=fault):
        actuals("dividends,2025-12-31,2026-12-31,100", row)


@pytest.mark.parametrize("flow", [5e5, -5e5, -1e9])
def test_money_from_or_to_policyholders_moves_assets_by_its_amount_even_with_an_overdraft(flow):
    closing = as_tables(opening().files)
    before = books.receiving(closing, {"general": -5e6})
    after = books.funded(before, {"general": flow}, closing)
    moves = [books.in_table(each, "assets", "market_value")["general"] for each in (before, after)]
    assert moves[1] - moves[0] == pytest.approx(flow)
    cash = after.table("assets").filter(books.IS_CASH)
    assert cash["book_value"].equals(cash["market_value"])


@pytest.mark.parametrize(("seed", "date"), [(2, datetime.date(2026, 6, 30)), (4, CLOSING)])
def test_a_generated_company_survives_its_files_and_its_ageing(seed, date, monkeypatch):
    """It has funds, debts, quota shares, protection and supplied business."""
    asked = []
    monkeypatch.setattr(Study, "calculate", lambda *given: asked.extend(given) or Result())
    companies.run(**companies.generated_company(seed))
    first = change.Valuation.of(asked[0].to_values(), asked[1], {}).again()
    files = as_tables(first.files)
    again = change.Valuation(files, {}).again()
    for name in BRIDGED:
        assert again.metrics[name] == pytest.approx(first.metrics[name], rel=1e-6)
    later = rolled(files, expected_years(files, date), date).files
    closing = change.Valuation(Files.of(later.values, later.inputs), {}).again()
    moves = movements(change.analyse(first, closing))
    assert {step.partition(":")[0] for step in moves} <= {"time", "capital", "unexplained"}
    assert abs(moves["unexplained"]) < 1e-3 * abs(first.metrics["own_funds"])
