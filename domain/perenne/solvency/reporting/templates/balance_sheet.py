"""S.02.01: the balance sheet."""

from collections.abc import Iterator

import polars as pl

from perenne.solvency.reporting.templates.cells import Cell

# fmt: off
ASSET_ROWS = {
    "intangible_assets": "R0030", "deferred_tax_assets": "R0040", "property": "R0080",
    "participations": "R0090", "listed_equities": "R0110", "unlisted_equities": "R0120",
    "government_bonds": "R0140", "corporate_bonds": "R0150",
    "collateralised_securities": "R0170", "funds": "R0180",
    "derivative_assets": "R0190", "other_investments": "R0210", "unit_linked_assets": "R0220",
    "mortgages": "R0250", "other_loans": "R0260", "life_recoverables": "R0330",
    "other_life_recoverables": "R0330", "health_recoverables": "R0320",
    "unit_linked_recoverables": "R0340", "deposits_to_cedants": "R0350",
    "insurance_receivables": "R0360", "other_receivables": "R0380", "own_shares": "R0390",
    "cash": "R0410", "other_assets": "R0420",
}
LIABILITY_ROWS = {
    "non_life_best_estimate": "R0540", "non_life_risk_margin": "R0550",
    "life_best_estimate": "R0670", "life_risk_margin": "R0680",
    "other_life_best_estimate": "R0670", "other_life_risk_margin": "R0680",
    "health_best_estimate": "R0630", "health_risk_margin": "R0640",
    "transitional_deduction": "R0670",
    "unit_linked_best_estimate": "R0710", "unit_linked_risk_margin": "R0720",
    "other_provisions": "R0750", "reinsurers_deposits": "R0770",
    "deferred_tax_liabilities": "R0780", "derivative_liabilities": "R0790", "bank_debts": "R0800",
    "financial_debts": "R0810", "insurance_payables": "R0820", "reinsurance_payables": "R0830",
    "trade_payables": "R0840", "subordinated_outside_own_funds": "R0860",
    "subordinated_in_own_funds": "R0870", "other_liabilities": "R0880",
}
_SUBTOTALS = {
    "R0100": "R0110 R0120", "R0130": "R0140 R0150 R0170",
    "R0070": "R0080 R0090 R0100 R0130 R0180 R0190 R0210",
    "R0230": "R0250 R0260", "R0310": "R0320 R0330", "R0270": "R0310 R0340",
    "R0520": "R0540 R0550", "R0510": "R0520", "R0650": "R0670 R0680",
    "R0610": "R0630 R0640", "R0600": "R0610 R0650",
    "R0690": "R0710 R0720", "R0850": "R0860 R0870",
}
# fmt: on


def balance_sheet(lines: pl.DataFrame) -> Iterator[Cell]:
    codes = ASSET_ROWS | LIABILITY_ROWS | {"excess_of_assets": "R1000"}
    for column, basis in (("C0010", "economic"), ("C0020", "statutory")):
        values = dict.fromkeys(codes.values(), 0.0)
        for item, value in lines.select("item", basis).rows():
            values[codes[item]] += value
        for total, parts in _SUBTOTALS.items():
            values[total] = sum(values[part] for part in parts.split())
        values["R0500"] = sum(values[code] for code in sorted({*ASSET_ROWS.values()}))
        values["R0900"] = sum(values[code] for code in sorted({*LIABILITY_ROWS.values()}))
        yield from ((row, column, value) for row, value in values.items())
