"""The columns of the assets table, and the types and categories that they take."""

import polars as pl

from perenne.formats.insurer.assets import inventories
from perenne.formats.insurer.codes import (
    EEA_CURRENCIES,
    OTHER_CURRENCY,
)
from perenne.formats.reading.columns import Column, Foreign, amount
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

_TYPE = pl.col("asset_type")
IS_CASH = _TYPE == "cash"
IS_SHARE = _TYPE.is_in(["equity", "infrastructure"])
"""Equities that are held directly, and so have a sector."""
IS_CORPORATE_BOND = _TYPE.str.ends_with("_bond") & ~pl.col("category").str.starts_with("sovereign")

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
