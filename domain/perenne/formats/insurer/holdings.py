"""The assets table: one row for each holding of the general fund."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.insurer.asset_lists import examine_asset_list, is_asset_list
from perenne.formats.insurer.codes import CURRENCIES, credit_steps
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column, amount
from perenne.formats.reading.tables import (
    checked,
    examine_table,
    repeat_faults,
    resembles,
    row_faults,
)

BOND_TYPES = ("fixed_bond", "zero_coupon_bond", "floating_bond", "linked_bond")
ASSET_TYPES = (
    *BOND_TYPES,
    "perpetual_bond",
    "equity",
    "infrastructure",
    "property",
    "fund",
    "cash",
)
CREDIT_CATEGORIES = (
    "sovereign_eea",
    "sovereign_non_eea",
    "sovereign_supranational",
    "corporate",
    "covered",
    "infrastructure",
    "infrastructure_corporate",
)
EQUITY_CATEGORIES = (
    "type1",
    "type2",
    "infrastructure",
    "infrastructure_corporate",
    "strategic_type1",
    "strategic_type2",
    "long_term_type1",
    "long_term_type2",
)
CASH_CATEGORIES = ("bank", "state_guaranteed")
CATEGORIES = tuple(dict.fromkeys(CREDIT_CATEGORIES + EQUITY_CATEGORIES + CASH_CATEGORIES))
ENERGY_CLASSES = tuple("ABCDEFG")
FUND_SHARES = ("equity_share", "property_share", "bond_share", "cash_share")

IN_EEA_CURRENCY = pl.col("currency").is_in(
    ["BGN", "CHF", "CZK", "DKK", "EUR", "HUF", "ISK", "NOK", "PLN", "RON", "SEK"]
)
IS_EXEMPT = (pl.col("category") == "sovereign_supranational") | (
    (pl.col("category") == "sovereign_eea") & IN_EEA_CURRENCY
)
"""Bonds with no spread or concentration charge (Regulation 2015/35, Art. 180(2) and 187(3))."""

# fmt: off
COLUMNS = (
    Column("holding_id", "text", "The line's identifier", required=True,
           aliases=("isin", "code isin")),
    Column("asset_type", "text", "What is held", required=True, choices=ASSET_TYPES,
           aliases=("type d'actif",),
           synonyms=(("action", "equity"), ("actions", "equity"), ("immobilier", "property"),
                     ("opc", "fund"), ("opcvm", "fund"), ("tresorerie", "cash"),
                     ("obligation a taux fixe", "fixed_bond"),
                     ("obligation a taux variable", "floating_bond"),
                     ("obligation indexee", "linked_bond"),
                     ("obligation perpetuelle", "perpetual_bond"),
                     ("zero coupon", "zero_coupon_bond"))),
    amount("market_value", "In euros, accrued interest included",
           "valeur de marche", "valeur de realisation", "valeur boursiere", required=True),
    amount("book_value", "In euros, accrued interest included",
           "valeur nette comptable", "vnc", required=True),
    amount("nominal", "Of a bond, in euros; indexed to date for a linked bond", "valeur nominale"),
    Column("coupon_rate", "rate", "Yearly coupon; the margin of a floating bond",
           minimum=-0.05, maximum=0.25, aliases=("coupon", "taux de coupon", "taux facial")),
    Column("maturity_date", "date", "Of a bond",
           aliases=("date d'echeance", "echeance", "date de maturite")),
    Column("category", "text",
           "Regulatory category of a bond, an equity, a cash account or a fund's equity part",
           choices=CATEGORIES,
           aliases=("categorie",)),
    Column("rating", "text",
           "AAA to D, Aaa to C, a step from 0 to 6, or unrated; several are split by /. "
           "Read into credit_step, which is null when unrated", aliases=("notation",)),
    Column("issuer", "text", "The group, or the building; by default the holding itself",
           aliases=("emetteur",)),
    Column("currency", "text", "ISO 4217 code", default="EUR", aliases=("devise",)),
    Column("sector", "text", "Economic sector", aliases=("secteur",)),
    Column("income_yield", "rate", "Dividends or rents over market value; by default the class's",
           minimum=0, maximum=0.25, aliases=("taux de rendement",)),
    Column("equity_share", "rate", "Of a fund; the four shares add up to one",
           minimum=0, maximum=1),
    Column("property_share", "rate", "Of a fund", minimum=0, maximum=1),
    Column("bond_share", "rate", "Of a fund", minimum=0, maximum=1),
    Column("cash_share", "rate", "Of a fund", minimum=0, maximum=1),
    Column("duration", "number",
           "Modified duration of a fund's bonds. For a bond, it replaces the calculated one "
           "in the spread charge", minimum=0, maximum=60, aliases=("sensibilite",)),
    amount("collateral", "Risk-adjusted collateral of an unrated bond"),
    Column("issuer_type", "text", "For unrated issuers; insurer_below_mcr overrides a rating",
           choices=("bank", "insurer", "insurer_below_mcr")),
    Column("issuer_solvency_ratio", "rate", "Of an unrated insurer", minimum=0, maximum=20),
    Column("manager_status", "text", "Of the asset manager",
           choices=("mission_driven", "b_corp", "none"), aliases=("statut du gerant",),
           synonyms=(("entreprise a mission", "mission_driven"), ("aucun", "none"))),
    Column("fund_label", "text", "ISR, Finansol, Greenfin, another or none; several are split by /",
           aliases=("label",)),
    Column("sfdr_article", "integer", "6, 8 or 9, under Regulation 2019/2088", minimum=6,
           maximum=9, aliases=("sfdr", "article sfdr")),
    Column("building_certification", "text",
           "ISO 14001, HQE, BREEAM, LEED, another or none; several are split by /",
           aliases=("certification",)),
    Column("energy_class", "text", "Of a building's energy performance certificate",
           choices=ENERGY_CLASSES, aliases=("dpe", "dpe_class", "classe energie")),
    Column("sustainable_objective", "text", "Of the holding's management",
           choices=("social", "environmental", "none"), aliases=("objectif durable",),
           synonyms=(("environnemental", "environmental"), ("aucun", "none"))),
    Column("euro_fund", "text", "Blank for the general fund; shareholders for their own assets",
           aliases=("canton",)),
    Column("not_for_sale", "boolean", "Never traded; by default strategic and long-term equities",
           aliases=("non cessible",)),
)
# fmt: on

_TYPE = pl.col("asset_type")
_BONDS = (*BOND_TYPES, "perpetual_bond")
_CATEGORIES = {
    **dict.fromkeys(_BONDS, CREDIT_CATEGORIES),
    "equity": EQUITY_CATEGORIES,
    "infrastructure": ("infrastructure", "infrastructure_corporate"),
    "property": (),
    "fund": EQUITY_CATEGORIES,
    "cash": CASH_CATEGORIES,
}
_DEFAULT_CATEGORIES = {"equity": "type1", "infrastructure": "infrastructure", "cash": "bank"}
_LOOKED_THROUGH = (_TYPE == "fund") & pl.any_horizontal(
    pl.col(share).is_not_null() for share in FUND_SHARES
)
_SHARES_TOLERANCE = 1e-6
_USUAL_PRICES = (0.05, 3.0)


def read_holdings(source: Source) -> Dataset:
    """The holdings with their defaults filled in, and `credit_step` read from `rating`."""
    if is_asset_list(source):
        read, caveats = examine_asset_list(source, COLUMNS, _faults)
    else:
        read, caveats = examine_table(source, COLUMNS, partial(_faults, source.name)), []
    steps = credit_steps(read.frame["rating"])
    table = read.frame.select(pl.exclude(ROW)).with_columns(
        pl.col("category").fill_null(_TYPE.replace_strict(_DEFAULT_CATEGORIES, default=None)),
        pl.col("issuer").fill_null(pl.col("holding_id")),
        pl.col("currency").str.to_uppercase(),
        pl.col("coupon_rate").fill_null(pl.when(_TYPE == "zero_coupon_bond").then(0.0)),
        *(pl.when(_LOOKED_THROUGH).then(pl.col(share).fill_null(0.0)) for share in FUND_SHARES),
        pl.Series("credit_step", map(steps.get, read.frame["rating"]), pl.Int64),
        read.frame[ROW],
    )
    dataset = checked("assets", source.name, replace(read, frame=table))
    caveats += _issuers_spelled_twice(read.frame["issuer"]) + _odd_prices(read.frame)
    caveats += _issuers_unnamed(table.filter(read.frame["issuer"].is_null()))
    caveats += _rate_durations(table)
    return replace(dataset, document={"caveats": caveats}) if caveats else dataset


def _odd_prices(holdings: pl.DataFrame) -> list[str]:
    """A quantity, or a nominal in another currency, would scale every coupon and redemption."""
    price = pl.col("market_value") / pl.col("nominal")
    odd = holdings.filter(_TYPE.is_in(_BONDS) & ~price.is_between(*_USUAL_PRICES))
    if odd.is_empty():
        return []
    first, worth = odd.select("holding_id", price).row(0)
    more = f", and {odd.height - 1:,} more bonds are as far from par" * (odd.height > 1)
    return [f"{first} is worth {worth:,.1%} of its nominal{more}: check that nominals are in euros"]


def _rate_durations(holdings: pl.DataFrame) -> list[str]:
    """An inventory gives a floating bond's sensitivity to rates, which ends at the next fixing."""
    short = holdings.filter(_TYPE == "floating_bond", ~IS_EXEMPT, pl.col("duration") <= 1)
    if short.is_empty():
        return []
    return [
        f"{short.height:,} floating bonds, such as {short['holding_id'][0]}, have a duration of a "
        "year or less, which sets their spread charge: leave it blank if it is to the next fixing"
    ]


def _issuers_spelled_twice(issuers: pl.Series) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for issuer in issuers.drop_nulls().unique().sort():
        spellings.setdefault(plain(issuer), []).append(issuer)
    alike = [" and ".join(f'"{x}"' for x in names) for names in spellings.values() if names[1:]]
    if not alike:
        return []
    more = f", and {len(alike) - 1:,} more like them," * (len(alike) > 1)
    return [f"{alike[0]}{more} count as different issuers, which may hide a concentration"]


def _issuers_unnamed(unnamed: pl.DataFrame) -> list[str]:
    """One issuer often has several bonds."""
    bonds = unnamed.filter(_TYPE.is_in(_BONDS), ~IS_EXEMPT)["holding_id"]
    if len(bonds) < 2:
        return []
    return [
        f"{len(bonds):,} bonds, such as {bonds[0]}, have no issuer: each counts as an issuer of "
        "its own, which may hide a concentration"
    ]


def _faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    yield from repeat_faults(holdings, name, ["holding_id"])
    yield from _bond_faults(name, holdings)
    yield from _fund_faults(name, holdings)
    for asset_type, categories in _CATEGORIES.items():
        advice = f"choose from {', '.join(categories)}" if categories else "leave it blank"
        yield from broken(
            (asset_type == _TYPE) & ~pl.col("category").is_in(categories),
            "category",
            f"is not a category of {asset_type}; {advice}",
        )
    yield from broken(
        ~pl.col("rating").is_in(list(credit_steps(holdings["rating"]))),
        "rating",
        "is not a rating; write AAA to D, Aaa to C, a step from 0 to 6, or unrated",
    )
    yield from broken(
        ~_TYPE.is_in(_BONDS) & (pl.col("collateral") > 0), "collateral", "is for bonds only"
    )
    yield from broken(
        pl.col("issuer_solvency_ratio").is_not_null() & pl.col("issuer_type").is_null(),
        "issuer_solvency_ratio",
        "counts only for an insurer; write insurer as issuer_type",
    )
    yield from broken(pl.col("sfdr_article") == 7, "sfdr_article", "is not 6, 8 or 9")
    yield from broken(
        ~pl.col("currency").str.to_uppercase().is_in(CURRENCIES),
        "currency",
        "is not an ISO 4217 currency code",
    )


def _bond_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    bond, zero_coupon = _TYPE.is_in(_BONDS), _TYPE == "zero_coupon_bond"
    for column in ("nominal", "market_value", "book_value"):
        yield from broken(bond & (pl.col(column) == 0), column, "must be above 0 for a bond")
    needs = {
        "nominal": bond,
        "category": bond,
        "maturity_date": _TYPE.is_in(BOND_TYPES),
        "coupon_rate": bond & ~zero_coupon,
    }
    for column, needed in needs.items():
        yield from broken(needed & pl.col(column).is_null(), column, "is required for a bond")
    yield from broken(
        zero_coupon & (pl.col("coupon_rate") != 0),
        "coupon_rate",
        "must be 0 or blank for a zero-coupon bond",
    )
    yield from row_faults(
        holdings.with_columns(pl.col("currency").str.to_uppercase()),
        name,
        bond & ~IS_EXEMPT.fill_null(False) & pl.col("rating").is_null(),
        "rating",
        "is required for a bond that bears spread risk; write unrated if it has none",
    )


def _fund_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    total = pl.sum_horizontal(pl.col(share) for share in FUND_SHARES)
    yield from broken(
        _LOOKED_THROUGH & ((total - 1).abs() > _SHARES_TOLERANCE),
        "holding_id",
        pl.format(
            f"has shares that add up to {{}}, not 1 ({', '.join(FUND_SHARES)})", total.round(8)
        ),
    )
    yield from broken(
        (_TYPE == "fund") & (pl.col("bond_share") > 0) & pl.col("duration").is_null(),
        "duration",
        "is required for a fund that holds bonds",
    )
    for share in FUND_SHARES:
        yield from broken((_TYPE != "fund") & (pl.col(share) > 0), share, "is for funds only")


KIND = DatasetKind(
    "assets",
    "The general fund's holdings: a row for each, or the S.06.02 list of assets",
    read_holdings,
    lambda source: resembles(source, COLUMNS) or is_asset_list(source),
)
