"""The assets table: one row for each holding of the general fund."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.caveats import with_caveats
from perenne.formats.insurer import convertibles, inventories
from perenne.formats.insurer.asset_lists import examine_asset_list, is_asset_list
from perenne.formats.insurer.codes import (
    CURRENCIES,
    EEA_CURRENCIES,
    NOT_A_CURRENCY,
    OTHER_CURRENCY,
    credit_steps,
)
from perenne.formats.insurer.lots import added_together, lot_faults
from perenne.formats.insurer.totals import with_totals
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column, Foreign, amount
from perenne.formats.reading.files import members
from perenne.formats.reading.headers import Header, find_header, with_own_columns
from perenne.formats.reading.tables import (
    OTHER,
    Table,
    checked,
    examine_table,
    in_row_order,
    repeat_faults,
    resembles,
    row_faults,
)
from perenne.formats.reading.unread import lists_unread
from perenne.formats.reading.values import BLANK
from perenne.formats.settings import choose
from perenne.messages import Message

BOND_TYPES = ("fixed_bond", "zero_coupon_bond", "floating_bond", "linked_bond")
ASSET_TYPES = (
    *BOND_TYPES,
    "perpetual_bond",
    "convertible_bond",
    "equity",
    "infrastructure",
    "property",
    "fund",
    "cash",
)
SECURITISATIONS = (
    "securitisation",
    "securitisation_sts_senior",
    "securitisation_sts_junior",
    "resecuritisation",
)
CREDIT_CATEGORIES = (
    "sovereign_eea",
    "sovereign_non_eea",
    "sovereign_supranational",
    "corporate",
    "covered",
    "infrastructure",
    "infrastructure_corporate",
    *SECURITISATIONS,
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

IN_EEA_CURRENCY = pl.col("currency").is_in(EEA_CURRENCIES)
IS_EXEMPT = (pl.col("category") == "sovereign_supranational") | (
    (pl.col("category") == "sovereign_eea") & IN_EEA_CURRENCY
)
"""Bonds with no spread or concentration charge (Regulation 2015/35, Art. 180(2) and 187(3))."""

_TYPE_WORDS = {
    "fixed_bond": "obligation a taux fixe, obligation, obligations, obligation taux fixe, oat, "
    "taux fixe, bond, bonds, emprunt d'etat, obligation d'etat, obligations d'etat, "
    "obligation souveraine, obligation d'entreprise, obligations d'entreprise, "
    "obligation corporate, obligations a taux fixe",
    "floating_bond": "obligation a taux variable, obligation taux variable, taux variable, frn",
    "linked_bond": "obligation indexee, obligations indexees, oati",
    "perpetual_bond": "obligation perpetuelle, tsdi",
    "convertible_bond": "obligation convertible, obligations convertibles, convertible, oceane",
    "zero_coupon_bond": "zero coupon, obligation zero coupon",
    "equity": "action, actions, action cotee, actions cotees, equities, share, shares",
    "infrastructure": "infrastructures",
    "property": "immobilier, scpi, sci, immeuble, immeubles, real estate",
    "fund": "opc, opcvm, fonds, sicav, fcp, fcpr, fpci, opci, etf, funds, opcvm actions, "
    "opcvm obligataire, opcvm monetaire, opcvm diversifie",
    "cash": "tresorerie, liquidite, liquidites, disponibilites, compte courant, depot a vue",
}
_CATEGORY_WORDS = {
    inventories.SOVEREIGN: "souverain, souveraine, souverains, etat, etats, emprunt d'etat, "
    "government, govies",
    "sovereign_eea": "souverain eee, souverain ue, souverain zone euro",
    "sovereign_non_eea": "souverain hors eee",
    "sovereign_supranational": "supranational, supra",
    "corporate": "entreprise, entreprises, prive, privee, credit, corp, financiere, financier",
    "covered": "obligation securisee, securisee, obligation fonciere, covered bond",
    "securitisation": "titrisation",
    "bank": "banque",
}


def _synonyms(words: dict[str, str]) -> tuple[tuple[str, str], ...]:
    return tuple((word, choice) for choice, text in words.items() for word in text.split(", "))


# fmt: off
RESIDUAL_MATURITY = Column(
    "residual_maturity", "number", "Years from the valuation date to a bond's maturity",
    minimum=0, maximum=150, in_years=True, stands_for="maturity_date", spare=True,
    aliases=("maturite residuelle", "duree residuelle", "duree restante", "duree de vie residuelle",
             "years to maturity", "time to maturity"))
COLUMNS = (
    Column("holding_id", "text", "The security's identifier; its lots are added together",
           required=True, aliases=("isin", "code isin"),
           fallbacks=("id", "identifiant", "code valeur", "code titre")),
    Column("asset_type", "text", "What is held", required=True, choices=ASSET_TYPES,
           aliases=("type d'actif",), synonyms=_synonyms(_TYPE_WORDS),
           fallbacks=("classe d'actif", "classe d'actifs", "nature de l'actif", "type de titre",
                      "asset class", "nature")),
    amount("market_value", "In euros, accrued interest included",
           "valeur de marche", "valeur de realisation", "valeur boursiere", required=True,
           fallbacks=("vm", "valorisation", "valeur de marche pied de coupon", "clean value",
                      "valeur de marche hors coupon couru", "valeur de marche coupon inclus",
                      "valeur de marche coupon couru inclus", "clean market value",
                      "dirty value", "dirty market value")),
    amount("book_value", "In euros, accrued interest included",
           "valeur nette comptable", "vnc", required=True,
           fallbacks=("valeur comptable", "vc", "valeur au bilan")),
    amount("nominal", "Of a bond, in euros; indexed to date for a linked bond", "valeur nominale",
           fallbacks=("montant nominal", "face value")),
    Column("coupon_rate", "rate", "Yearly coupon; the margin of a floating bond",
           minimum=-0.05, maximum=0.25, aliases=("coupon", "taux de coupon", "taux facial"),
           fallbacks=("taux nominal",)),
    Column("maturity_date", "date", "Of a bond; or give residual_maturity",
           aliases=("date d'echeance", "echeance", "date de maturite"),
           fallbacks=("maturite", "maturity"), undated="residual_maturity"),
    RESIDUAL_MATURITY,
    Column("call_date", "date", "The next on which the issuer may redeem a bond",
           aliases=("date de call", "next call date")),
    Column("call_price", "rate", "As a share of the nominal; by default 1", minimum=0.1, maximum=2),
    Column("category", "text",
           "Regulatory category of a bond, an equity, a cash account or a fund's equity part",
           choices=CATEGORIES, aliases=("categorie",), synonyms=_synonyms(_CATEGORY_WORDS)),
    Column("rating", "text",
           "AAA to D, Aaa to C, a step from 0 to 6, or unrated; several are split by /. "
           "Read into credit_step, which is null when unrated", aliases=("notation",),
           hint=r"^(?!.*(esg|isr|date|agenc)).*\b(rating|notation|cqs|credit quality)\b"),
    Column("issuer", "text", "The group, or the building; by default the holding itself",
           aliases=("emetteur",), fallbacks=("nom de l'emetteur", "nom emetteur", "issuer name"),
           hint=r"^(groupe?|libelle|code) (de l )?(emetteur|issuer)$|^issuer group$"),
    Column("currency", "text", "ISO 4217 code", default="EUR", aliases=("devise",)),
    Column("sector", "text", "Economic sector", aliases=("secteur",)),
    Column("income_yield", "rate", "Dividends or rents over market value; by default the class's",
           minimum=0, maximum=0.25, aliases=("taux de rendement",),
           hint=r"(taux|tx|rendement|yield).*(dividend|loyer|locati)|(dividend|rental) yield"),
    Column("equity_share", "rate", "Of a fund, whose four shares add up to one. Of a convertible "
           "bond, delta x parity over its value", minimum=0, maximum=1),
    Column("property_share", "rate", "Of a fund", minimum=0, maximum=1),
    Column("bond_share", "rate", "Of a fund", minimum=0, maximum=1),
    Column("cash_share", "rate", "Of a fund", minimum=0, maximum=1),
    Column("duration", "number",
           "Modified duration of a fund's bonds. For a bond, it replaces the calculated one "
           "in the spread charge", minimum=0, maximum=60, aliases=("sensibilite",)),
    amount("collateral", "Risk-adjusted collateral of an unrated bond", hint="collateral|surete"),
    amount("impairment", "The provision for lasting impairment that book_value is net of",
           "pdd", "provision pour depreciation durable"),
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
    *inventories.COLUMNS,
)
FOREIGN = (
    Foreign(r"plus values?|moins values?|\b(pmvl|pvl|poids|weight|ytm|tri)\b|actuariel|unreali"),
    Foreign(r"\b(canton|portefeuille|portfolio|affectation|poche)\b",
            Message("the policies give unit-linked assets, so leave them out with the reading's "
                    "rows"), harmful=r"\b(uc|unites? de compte|unit linked)\b"),
    Foreign(r"type (de )?(taux|coupon)|(rate|coupon) type|indexation",
            Message("asset_type must say which bonds are floating or linked"),
            harmful="variable|revisable|float|frn|index|inflat"),
    OTHER_CURRENCY,
)
# fmt: on

_TYPE = pl.col("asset_type")
_POSITION = pl.concat_str("holding_id", pl.col("euro_fund").fill_null("general"), separator="\n")
"""Two funds may hold the same security."""
_DATED = (*BOND_TYPES, "convertible_bond")
_BONDS = (*_DATED, "perpetual_bond")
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
_AMOUNTS = ("market_value", "book_value", "nominal", "collateral", "impairment")
_KEPT = tuple(column for column in COLUMNS if column not in inventories.COLUMNS)
_FACTS = tuple(column.name for column in _KEPT if column.name not in ("holding_id", *_AMOUNTS))


def read_holdings(source: Source) -> Dataset:
    """The holdings with their defaults filled in, and `credit_step` read from `rating`."""
    if is_asset_list(source):
        read, caveats = examine_asset_list(source, _KEPT, _faults)
    else:
        read, caveats = _examine_inventories(source)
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
    caveats += _rate_durations(table) + convertibles.caveats(read.frame)
    dataset = with_totals(with_caveats(dataset, caveats), source, _TYPE, _AMOUNTS[:3])
    return replace(dataset, table=convertibles.in_two_parts(table, read.frame["equity_share"]))


def _examine_inventories(source: Source) -> tuple[Table, list[str]]:
    """Several files, such as one of bonds and one of equities, are one inventory."""
    files = members(source)
    if len(files) == 1:
        return _examine_inventory(source)
    tables, caveats = zip(*(_examine_inventory(with_own_columns(f)) for f in files), strict=True)
    if faults := [fault for table in tables for fault in in_row_order(table.faults)]:
        raise InputError(*faults)
    frame = pl.concat(table.frame for table in tables)
    if len(twice := frame.filter(pl.col("holding_id").is_duplicated())["holding_id"]):
        cause = Message("is in several files; keep it in one")
        raise InputError(Fault(source.name, cause, column="holding_id", value=twice[0]))
    notes = (
        note if lists_unread(note) else Message("{place}: {note}", place=file.name, note=note)
        for file, table in zip(files, tables, strict=True)
        for note in table.notes
    )
    found = [note for table in tables for note in table.notes if isinstance(note, Finding)]
    return Table(frame, tuple(notes)), [*found, *(each for some in caveats for each in some)]


def _examine_inventory(source: Source) -> tuple[Table, list[str]]:
    """One row for each security, with values that include accrued interest."""
    header = find_header(source, COLUMNS)
    changes: dict[str, dict[str, Any]] = {
        "market_value": {"required": not header.has("price")},
        "book_value": {"required": not header.has("unit_cost")},
    }
    columns = [replace(column, **changes.get(column.name, {})) for column in COLUMNS]
    rules = partial(_inventory_faults, source, header)
    read = examine_table(source, columns, rules, foreign=FOREIGN)
    frame, placed = inventories.with_states_placed(inventories.priced(read.frame))
    frame, accrued = inventories.with_accrued_interest(frame, header)
    frame, notes = frame.select(*(column.name for column in _KEPT), ROW), read.notes
    if not read.faults and (lots := frame.select(_POSITION.is_duplicated().sum()).item()):
        keyed, facts = frame.with_columns(position=_POSITION), ["holding_id", *_FACTS]
        frame = added_together(keyed, "position", _AMOUNTS, facts).select(frame.columns)
        notes += (Message("{count:,} rows are lots, and were added together", count=lots),)
    return replace(read, frame=frame, notes=notes), [*placed, *accrued]


def _inventory_faults(source: Source, header: Header, read: pl.DataFrame) -> Iterator[Fault]:
    name, holdings = source.name, inventories.with_states_placed(inventories.priced(read))[0]
    yield from inventories.accrual_faults(holdings, header, source.reading)
    if header.has("price"):
        cause = Message(
            "is blank, and no value in euros follows from price, quantity and nominal without doubt"
        )
        yield from row_faults(
            holdings, name, pl.col("market_value").is_null(), "market_value", cause
        )
    if header.has("unit_cost"):
        yield from row_faults(holdings, name, pl.col("book_value").is_null(), "book_value", BLANK)
    if holdings["holding_id"].is_duplicated().any():
        # A row that repeats another in every cell was more likely pasted twice than bought twice.
        others = [column for column in holdings.columns if column.startswith(OTHER)]
        whole = holdings.with_columns(amounts=pl.struct(*_AMOUNTS, *others, "euro_fund").hash())
        yield from repeat_faults(whole, name, ["holding_id", "amounts"])
        yield from lot_faults(
            holdings.with_columns(position=_POSITION), name, "position", _AMOUNTS, _FACTS
        )
    yield from _faults(name, holdings)


def _odd_prices(holdings: pl.DataFrame) -> list[str]:
    """A quantity, or a nominal in another currency, would scale every coupon and redemption."""
    price = pl.col("market_value") / pl.col("nominal")
    odd = holdings.filter(_TYPE.is_in(_BONDS) & ~price.is_between(*_USUAL_PRICES))
    if odd.is_empty():
        return []
    first, worth = odd.select("holding_id", price).row(0)
    return [
        Finding(
            "far_from_par",
            "serious",
            "{holding} is worth {worth:,.1%} of its nominal, and {count:,} more bonds are as far "
            "from par: check that nominals are in euros."
            if odd.height > 1
            else "{holding} is worth {worth:,.1%} of its nominal: check that nominals are in "
            "euros.",
            holding=first,
            worth=worth,
            count=odd.height - 1,
        )
    ]


def _rate_durations(holdings: pl.DataFrame) -> list[str]:
    """An inventory gives a floating bond's sensitivity to rates, which ends at the next fixing."""
    short = holdings.filter(_TYPE == "floating_bond", ~IS_EXEMPT, pl.col("duration") <= 1)
    if short.is_empty():
        return []
    return [
        Finding(
            "floating_duration",
            "serious",
            "{count:,} floating bonds, such as {holding}, have a duration of a year or less, which "
            "sets their spread charge: leave it blank if it is to the next fixing.",
            count=short.height,
            holding=short["holding_id"][0],
        )
    ]


def _issuers_spelled_twice(issuers: pl.Series) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for issuer in issuers.drop_nulls().unique().sort():
        spellings.setdefault(plain(issuer), []).append(issuer)
    alike = [names for names in spellings.values() if names[1:]]
    return [
        Finding(
            "issuer_spelled_twice",
            "serious",
            "{names:and}, and {count:,} more like them, count as different issuers, which may hide "
            "a concentration."
            if alike[1:]
            else "{names:and} count as different issuers, which may hide a concentration.",
            names=[f'"{name}"' for name in names],
            count=len(alike) - 1,
        )
        for names in alike[:1]
    ]


def _issuers_unnamed(unnamed: pl.DataFrame) -> list[str]:
    """One issuer often has several bonds."""
    bonds = unnamed.filter(_TYPE.is_in(_BONDS), ~IS_EXEMPT)["holding_id"]
    if len(bonds) < 2:
        return []
    return [
        Finding(
            "issuer_missing",
            "serious",
            "{count:,} bonds, such as {holding}, have no issuer: each counts as an issuer of its "
            "own, which may hide a concentration.",
            count=len(bonds),
            holding=bonds[0],
        )
    ]


def _faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    yield from _bond_faults(name, holdings)
    yield from _fund_faults(name, holdings)
    yield from _feature_faults(name, holdings)
    for asset_type, categories in _CATEGORIES.items():
        yield from broken(
            (asset_type == _TYPE) & ~pl.col("category").is_in(categories),
            "category",
            Message(
                "is not a category of {type}; {advice}", type=asset_type, advice=choose(categories)
            ),
        )
    yield from broken(
        ~pl.col("rating").is_in(list(credit_steps(holdings["rating"]))),
        "rating",
        Message("is not a rating; write AAA to D, Aaa to C, a step from 0 to 6, or unrated"),
    )
    yield from broken(
        ~_TYPE.is_in(_BONDS) & (pl.col("collateral") > 0),
        "collateral",
        Message("is for bonds only"),
    )
    yield from broken(
        pl.col("issuer_solvency_ratio").is_not_null() & pl.col("issuer_type").is_null(),
        "issuer_solvency_ratio",
        Message("counts only for an insurer; write insurer as issuer_type"),
    )
    yield from broken(pl.col("sfdr_article") == 7, "sfdr_article", Message("is not 6, 8 or 9"))
    yield from broken(
        ~pl.col("currency").str.to_uppercase().is_in(CURRENCIES),
        "currency",
        NOT_A_CURRENCY,
    )


def _bond_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    bond, zero_coupon = _TYPE.is_in(_BONDS), _TYPE == "zero_coupon_bond"
    for column in ("nominal", "market_value", "book_value"):
        yield from broken(
            bond & (pl.col(column) == 0), column, Message("must be above 0 for a bond")
        )
    needs = {
        "nominal": bond,
        "category": bond,
        "maturity_date": _TYPE.is_in(_DATED) & pl.col("residual_maturity").is_null(),
        "coupon_rate": bond & ~zero_coupon,
    }
    for column, needed in needs.items():
        yield from broken(
            needed & pl.col(column).is_null(), column, Message("is required for a bond")
        )
    yield from broken(
        zero_coupon & (pl.col("coupon_rate") != 0),
        "coupon_rate",
        Message("must be 0 or blank for a zero-coupon bond"),
    )
    yield from row_faults(
        holdings.with_columns(pl.col("currency").str.to_uppercase()),
        name,
        bond & ~IS_EXEMPT.fill_null(False) & pl.col("rating").is_null(),
        "rating",
        Message("is required for a bond that bears spread risk; write unrated if it has none"),
    )


def _fund_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    total = pl.sum_horizontal(pl.col(share) for share in FUND_SHARES)
    yield from broken(
        _LOOKED_THROUGH & ((total - 1).abs() > _SHARES_TOLERANCE),
        "holding_id",
        lambda row: Message(
            "has shares that add up to {total:.8g}, not 1 ({columns})",
            total=sum(row[share] or 0.0 for share in FUND_SHARES),
            columns=FUND_SHARES,
        ),
    )
    yield from broken(
        (_TYPE == "fund") & (pl.col("bond_share") > 0) & pl.col("duration").is_null(),
        "duration",
        Message("is required for a fund that holds bonds"),
    )
    for share in FUND_SHARES:
        holders = ["fund", "convertible_bond"] if share == "equity_share" else ["fund"]
        yield from broken(
            ~_TYPE.is_in(holders) & (pl.col(share) > 0), share, Message("is for funds only")
        )


def _feature_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken, call = partial(row_faults, holdings, name), pl.col("call_date")
    yield from broken(
        call > pl.col("maturity_date"), "call_date", Message("is after maturity_date")
    )
    yield from broken(
        ~_TYPE.is_in(_BONDS) & call.is_not_null(), "call_date", Message("is for bonds only")
    )
    yield from broken(
        pl.col("call_price").is_not_null() & call.is_null(),
        "call_price",
        Message("needs a call_date"),
    )
    yield from broken(
        _TYPE.is_in([*_DATED, "cash"]) & (pl.col("impairment") > 0),
        "impairment",
        Message("is for holdings at cost only; give a bond's book_value net of its provision"),
    )


KIND = DatasetKind(
    "assets",
    "The general fund's holdings: a row for each, or the S.06.02 list of assets",
    read_holdings,
    lambda source: (
        all(resembles(with_own_columns(file), COLUMNS) for file in members(source))
        or is_asset_list(source)
    ),
)
