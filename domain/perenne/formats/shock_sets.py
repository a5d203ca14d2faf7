"""Shock sets: rows of a risk, a selection and a size. Rows that share a name apply together."""

from perenne.formats.columns import Column

ASSET_SELECTORS = (
    "exposure_id",
    "holding_id",
    "category",
    "sector",
    "issuer",
    "currency",
    "credit_step",
)
CONTRACT_SELECTORS = ("product", "segment")

SELECTORS = {
    # The market value changes by `size`, relatively. Rows that meet on one exposure compound.
    "equity": ASSET_SELECTORS,
    "property": ASSET_SELECTORS,
    "spread": ASSET_SELECTORS,
    "assets": ASSET_SELECTORS,
    # `size` is added to the basic spot rate: linear between maturities and flat outside them.
    "interest": ("maturity",),
    # Likewise, to the discount rate alone, on top of `interest`: the volatility adjustment's move.
    "discount": ("maturity",),
    # Death rates change by `size`, relatively, in every year. Ages are attained ages.
    "mortality": ("age",),
    # `size` is added to the coming year's death rate.
    "catastrophe": ("age",),
    # Surrender rates change by `size`, relatively, and by at most `limit` in absolute terms.
    "lapse": (),
    # The share `size` of contracts leaves at once. The segment may also be `group_pension`.
    "mass_lapse": CONTRACT_SELECTORS,
    # Expenses change by `size`, relatively.
    "expense": (),
    # `size` is added to the yearly inflation of expenses.
    "expense_inflation": (),
    # Revisable annuities change by `size`, relatively.
    "revision": (),
    # Disability inception rates change by `size`, relatively; `year` is 1 or `later`.
    "disability": ("year",),
}
"""The selectors that each risk accepts. For contracts, a selected row replaces an unselected one."""

# fmt: off
COLUMNS = (
    Column("shock", "text", "The name of the shock", default="shock", aliases=("choc",)),
    Column("risk", "text", "What is shocked", required=True, choices=tuple(SELECTORS),
           aliases=("risque",)),
    Column("selector", "text", "What `key` refers to; blank for everything"),
    Column("key", "text", "The sector, category, age, maturity or other value selected"),
    Column("size", "rate", "Signed: a fall of 39% is -0.39", required=True,
           minimum=-1, maximum=10),
    Column("limit", "rate", "The largest absolute move of a surrender rate", minimum=0, maximum=1),
    Column("adverse_only", "boolean", "Apply only to the contracts whose provisions rise",
           default=False),
)
# fmt: on
