"""The assets table: one row for each holding of the general fund."""

from perenne.formats.columns import Column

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
FUND_SHARES = ("equity_share", "property_share", "bond_share", "cash_share")

_MOST = 1e13

# fmt: off
COLUMNS = (
    Column("holding_id", "text", "The line's identifier", required=True, aliases=("isin",)),
    Column("asset_type", "text", "What is held", required=True, choices=ASSET_TYPES,
           aliases=("type d'actif",)),
    Column("market_value", "number", "In euros, accrued interest included", required=True,
           minimum=0, maximum=_MOST, aliases=("valeur de marche", "valeur de realisation")),
    Column("book_value", "number", "In euros, accrued interest included", required=True,
           minimum=0, maximum=_MOST, aliases=("valeur nette comptable", "vnc")),
    Column("nominal", "number", "Of a bond, in euros; indexed to date for a linked bond",
           minimum=0, maximum=_MOST),
    Column("coupon_rate", "rate", "Yearly coupon; the margin of a floating bond",
           minimum=-0.05, maximum=0.25, aliases=("coupon", "taux de coupon")),
    Column("maturity_date", "date", "Of a bond", aliases=("date d'echeance", "echeance")),
    Column("category", "text",
           "Regulatory category of a bond, an equity, a cash account or a fund's equity part",
           choices=tuple(dict.fromkeys(CREDIT_CATEGORIES + EQUITY_CATEGORIES + CASH_CATEGORIES)),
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
    Column("collateral", "number", "Risk-adjusted collateral of an unrated bond",
           minimum=0, maximum=_MOST),
    Column("issuer_type", "text", "For unrated issuers with their own treatment",
           choices=("bank", "insurer", "insurer_below_mcr")),
    Column("issuer_solvency_ratio", "rate", "Of an unrated insurer", minimum=0, maximum=20),
)
# fmt: on
