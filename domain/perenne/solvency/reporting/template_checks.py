"""Checks on the templates, from their cells: within each, across them, against the run."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import polars as pl

from perenne.results import Check
from perenne.solvency.own_funds import is_nil
from perenne.solvency.reporting.templates.shocks import LIFE_ROWS, MARKET_ROWS
from perenne.solvency.risks.tree import PARTS
from perenne.solvency.rules.regime import Regime

_TOLERANCE = 1e-9
"""As a share of the balance sheet's larger side, or in points of a ratio."""

_Reader = Callable[[str, str], float]
_Pair = tuple[float, float]
_ByCell = Mapping[tuple[str, str], float]


def check_templates(
    cells: pl.DataFrame, metrics: Mapping[str, float], regime: Regime, gains: _ByCell
) -> list[Check]:
    """`metrics` are those of the run, with `best_estimate` and `ceded_fdb`;
    `gains`, its `gains_set_aside`."""
    values = {
        (template, row, column): value
        for template, row, column, value in cells.select(
            "template", "row_code", "column_code", "value"
        )
        .drop_nulls()
        .rows()
    }

    def reader(template: str) -> _Reader:
        """Reads the sum of some rows in some columns; an absent cell adds nothing."""
        return lambda rows, columns: sum(
            values.get((template, row, column), 0.0)
            for row in rows.split()
            for column in columns.split()
        )

    sheet, provisions, funds, scr, market, life, mcr = map(
        reader, ("S.02.01", "S.12.01", "S.23.01", "S.25.01", "S.26.01", "S.26.03", "S.28.01")
    )
    scale = max(sheet("R0500", "C0010"), sheet("R0900", "C0010"), 1.0)
    ratio = 0.0 if is_nil(metrics["scr"]) else metrics["solvency_ratio"]
    relations = {
        "s02_balances": _balance_sheet(sheet),
        "s12_adds_up": _provisions(provisions),
        "s12_agrees_with_s02": _provisions_on_sheet(provisions, sheet),
        "s23_adds_up": _own_funds(funds),
        "s23_agrees_with_s02": [
            (funds("R0700", "C0060"), sheet("R1000", "C0010")),
            (funds("R0140", "C0010"), sheet("R0870", "C0010")),
            (funds("R0160", "C0010"), sheet("R0040", "C0010")),
            (funds("R0710", "C0060"), sheet("R0390", "C0010")),
        ],
        "s25_adds_up": _scr(scr),
        "s25_agrees_with_s02_s12_s23": [
            (scr("R0220", "C0100"), funds("R0580", "C0010")),
            (scr("R0460", "C0100") + metrics["ceded_fdb"], provisions("R0250", "C0150")),
            (scr("R0600", "C0110"), sheet("R0040", "C0010")),
            (scr("R0630", "C0110"), sheet("R0780", "C0010")),
        ],
        "s26_charges_follow_from_balance_sheets": [
            *_shocks(market, "R0110 R0120 R0210 R0250 R0291 R0292 R0300 R0410 R0450", gains),
            *_shocks(life, "R0100 R0200 R0300 R0410 R0420 R0430 R0500 R0600 R0700", {}),
        ],
        "s26_agrees_with_s25": _modules(market, life, scr, regime),
        "s28_agrees_with_s12_s23_s25": _mcr(mcr, provisions, funds, scr),
        "agree_with_metrics": [
            (
                sheet("R0630 R0670 R0710", "C0010")
                - provisions("R0120", "C0150")
                + funds("R0070", "C0010"),
                metrics["best_estimate"],
            ),
            (sheet("R0640 R0680 R0720", "C0010"), metrics["risk_margin"]),
            (scr("R0100", "C0040"), metrics["bscr"]),
            (scr("R0220", "C0100"), metrics["scr"]),
            (mcr("R0400", "C0070"), metrics["mcr"]),
            (funds("R0540", "C0010"), metrics["own_funds"]),
            (funds("R0620", "C0010") * scale, ratio * scale),
        ],
    }
    return [_check(name, pairs, scale) for name, pairs in relations.items()]


def _check(name: str, pairs: Iterable[_Pair], scale: float) -> Check:
    gaps = [abs(left - right) for left, right in pairs]
    figures = {"relations": float(len(gaps)), "largest_gap": max(gaps)}
    return Check(f"templates_{name}", max(gaps) <= _TOLERANCE * scale, figures)


def _balance_sheet(sheet: _Reader) -> Iterator[_Pair]:
    assets = "R0030 R0040 R0070 R0220 R0230 R0270 R0350 R0360 R0380 R0390 R0410 R0420"
    debts = "R0510 R0600 R0690 R0750 R0770 R0780 R0790 R0800 R0810 R0820 R0830 R0840 R0850 R0880"
    for column in ("C0010", "C0020"):
        yield sheet(assets, column), sheet("R0500", column)
        yield sheet(debts, column), sheet("R0900", column)
        yield sheet("R0900 R1000", column), sheet("R0500", column)


def _provisions(provisions: _Reader) -> Iterator[_Pair]:
    for line in ("C0020", "C0030 C0040 C0050", "C0060 C0070", "C0150", "C0160 C0170", "C0210"):
        yield provisions("R0030 R0100 R0120", line), provisions("R0200", line)
        yield provisions("R0080 R0090", line), provisions("R0030", line)
        outgo = "R0240 R0250 R0260" if line == "C0020" else "R0230 R0260"
        yield provisions(outgo, line), provisions("R0030 R0270 R0280", line)
    yield provisions("R0200", "C0020 C0030 C0060"), provisions("R0200", "C0150")
    benefits = provisions("R0240 R0250", "C0020") + provisions("R0230", "C0030 C0060")
    yield benefits, provisions("R0230", "C0150")


def _provisions_on_sheet(provisions: _Reader, sheet: _Reader) -> Iterator[_Pair]:
    lines = {
        "C0020 C0060 C0070": "R0670 R0680 R0330",
        "C0030 C0040 C0050": "R0710 R0720 R0340",
        "C0160 C0170": "R0630 R0640 R0320",
    }
    for line, rows in lines.items():
        for own, on_sheet in zip(("R0030 R0120", "R0100", "R0080"), rows.split(), strict=True):
            yield provisions(own, line), sheet(on_sheet, "C0010")


def _own_funds(funds: _Reader) -> Iterator[_Pair]:
    for column in ("C0010", "C0020", "C0030", "C0040", "C0050"):
        items = funds("R0010 R0030 R0040 R0070 R0130 R0140 R0160", column)
        yield items, funds("R0290", column)
        yield funds("R0290 R0400", column), funds("R0500", column)
    for row in ("R0290", "R0500", "R0510", "R0540", "R0550"):
        yield funds(row, "C0020 C0030 C0040 C0050"), funds(row, "C0010")
    yield funds("R0710 R0720 R0730 R0740 R0760", "C0060"), funds("R0700", "C0060")
    yield funds("R0760", "C0060"), funds("R0130", "C0010")


def _scr(scr: _Reader) -> Iterator[_Pair]:
    for column in ("C0030", "C0040"):
        yield scr("R0010 R0020 R0030 R0040 R0050 R0060 R0070", column), scr("R0100", column)
    yield scr("R0100", "C0040") + scr("R0120 R0130 R0140 R0150", "C0100"), scr("R0200", "C0100")
    yield scr("R0200 R0210", "C0100"), scr("R0220", "C0100")
    absorbed = min(scr("R0100", "C0040") - scr("R0100", "C0030"), scr("R0460", "C0100"))
    yield -max(0.0, absorbed), scr("R0140", "C0100")
    yield scr("R0650 R0660", "C0130"), scr("R0150", "C0100")


def _shocks(module: _Reader, rows: str, gains: _ByCell) -> Iterator[_Pair]:
    for row in rows.split():
        before = module(row, "C0020") - module(row, "C0030")
        for liabilities, charge in (("C0050", "C0060"), ("C0070", "C0080")):
            after = module(row, "C0040") - module(row, liabilities)
            yield max(0.0, before - after + gains.get((row, charge), 0.0)), module(row, charge)


def _modules(market: _Reader, life: _Reader, scr: _Reader, regime: Regime) -> Iterator[_Pair]:
    """Each module, aggregated again from its own template, is the one in S.25.01."""
    up, down = ((market(row, "C0060"), market(row, "C0080")) for row in ("R0120", "R0110"))
    modules = [
        ("market", market, MARKET_ROWS, "market_up" if up > down else "market_down"),
        ("life", life, LIFE_ROWS, "life"),
    ]
    totals = {"market": ("R0700", "R0800", "R0010"), "life": ("R0800", "R0900", "R0030")}
    for name, read, rows, matrix in modules:
        diversification, total, in_scr = totals[name]
        for column, scr_column in (("C0060", "C0030"), ("C0080", "C0040")):
            charges = {risk: read(rows[risk], column) for risk in PARTS[name]}
            yield regime.correlation(matrix).aggregate(charges), scr(in_scr, scr_column)
            yield sum(charges.values()) + read(diversification, column), read(total, column)
            yield read(total, column), scr(in_scr, scr_column)


def _mcr(mcr: _Reader, provisions: _Reader, funds: _Reader, scr: _Reader) -> Iterator[_Pair]:
    discretionary = scr("R0460", "C0100")
    yield mcr("R0210", "C0050"), max(0.0, provisions("R0090", "C0020") - discretionary)
    yield mcr("R0220", "C0050"), max(0.0, discretionary)
    yield mcr("R0230", "C0050"), max(0.0, provisions("R0090", "C0040 C0050"))
    yield mcr("R0240", "C0050"), max(0.0, provisions("R0090", "C0070 C0170"))
    yield mcr("R0010", "C0010") + mcr("R0200", "C0040"), mcr("R0300", "C0070")
    yield mcr("R0310", "C0070"), scr("R0220", "C0100")
    linear, cap, floor, least = (mcr(row, "C0070") for row in ("R0300", "R0320", "R0330", "R0350"))
    yield max(min(max(linear, floor), cap), least), mcr("R0400", "C0070")
    yield mcr("R0400", "C0070"), funds("R0600", "C0010")
