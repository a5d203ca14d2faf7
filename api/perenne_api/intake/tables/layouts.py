"""The tables whose columns are mapped from lists. The columns are their readers' own."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from perenne.datasets import Source
from perenne.formats.insurer import lapse_tables, policies, protection
from perenne.formats.insurer.assets import derivatives, holding_columns, inventories
from perenne.formats.insurer.assets.templates.asset_lists import is_asset_list
from perenne.formats.insurer.assets.templates.derivative_lists import is_derivative_list
from perenne.formats.insurer.past import movements
from perenne.formats.market import curve_tables, eiopa
from perenne.formats.reading.columns import Column
from perenne_api.reports.words.labels import label
from perenne_api.reports.words.language import Language


@dataclass(frozen=True)
class Layout:
    """`published` tells a file that has its publisher's layout, and needs no mapping."""

    columns: tuple[Column, ...]
    published: Callable[[Source], bool] = lambda source: False

    @property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}


_MATURITY, _SPOT, _DATE = curve_tables.SPOT_COLUMNS
_RATES = (_SPOT, curve_tables.SWAP_COLUMNS[1], curve_tables.DISCOUNT)

LAYOUTS = {
    "policies": Layout(policies.COLUMNS),
    "assets": Layout(holding_columns.COLUMNS, is_asset_list),
    "curve": Layout(
        (_MATURITY, *(replace(column, required=False) for column in _RATES), _DATE),
        lambda source: eiopa.has_term_structures(source) or eiopa.has_vectors(source),
    ),
    "protection": Layout(protection.COLUMNS),
    "derivatives": Layout(derivatives.COLUMNS, is_derivative_list),
    "lapse_table": Layout(lapse_tables.COLUMNS),
    "movements": Layout(movements.COLUMNS),
}

TEMPLATES: dict[str, tuple[str, tuple[Column, ...]]] = {
    "policies": ("Policies", policies.COLUMNS),
    # A price or accrued interest in a column of its own changes what the values mean.
    "assets": (
        "Assets",
        tuple(c for c in holding_columns.COLUMNS if c not in inventories.COLUMNS),
    ),
    "curve": ("Curve of spot rates", curve_tables.SPOT_COLUMNS),
    "swaps": ("Curve of swap rates", curve_tables.SWAP_COLUMNS),
    "protection": ("Protection", protection.COLUMNS),
    "derivatives": ("Derivatives", derivatives.COLUMNS),
    "lapse_table": ("Lapse table", lapse_tables.COLUMNS),
    "movements": ("Movements", movements.COLUMNS),
}
"""The title and the columns of each."""

_LABELS = {
    "policy_id": "Contract number",
    "holding_id": "Security identifier",
    "policy_count": "Number of contracts",
    "term": "Remaining term",
    "sfdr_article": "SFDR article",
    "corporate": "Corporate issuer",
    "capital": "Capital insured",
    "movement": "Kind of movement",
    "lapse": "Full surrender",
    "euro_fund": "Name of the euro fund",
    "b_corp": "B Corp",
    "securitisation_sts_senior": "Senior STS securitisation",
    "securitisation_sts_junior": "Junior STS securitisation",
    "spot": "Spot rate",
    "rows": "Rows",
    "M": "Male",
    "F": "Female",
    "true": "Yes",
    "false": "No",
    "floor": "Interest rate floor",
    "cap": "Interest rate cap",
    "issue": "Issue of the contract",
    "plain": "As written",
}
_OWN = {
    ("assets", "F"): "F",
    ("derivatives", "term"): "Term of the rate",
    ("derivatives", "holding_id"): "Derivative's identifier",
    ("protection", "duration"): "Initial term",
    ("movements", "maturity"): "End of the term",
}


def english_of(kind: str, name: str) -> str:
    """Of a column, a choice or a unit."""
    return _OWN.get((kind, name)) or _LABELS.get(name) or label(name)


def choices_of(column: Column) -> tuple[str, ...]:
    return ("true", "false") if column.type == "boolean" else column.choices


def names_of(kind: str, language: Language) -> dict[str, str]:
    """The words of a kind's columns and choices, and of the units."""
    columns = LAYOUTS[kind].columns if kind in LAYOUTS else ()
    meant = (meaning for column in columns for _, meaning in column.synonyms)
    names = [*meant, *(n for c in columns for n in (c.name, *choices_of(c))), *UNITS, "rows"]
    return {name: language.words(english_of(kind, name)) for name in names}


UNITS = (
    *("plain", "per_cent", "per_mille", "basis_points", "per_100000", "thousands", "millions"),
    *("years", "months", "days"),
)
