"""Shock sets: rows of a risk, a selection and a size. Rows that share a name apply together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.caveats import with_caveats
from perenne.formats.insurer.assets.holding_columns import CATEGORIES, ENERGY_CLASSES
from perenne.formats.insurer.codes import CURRENCIES, NOT_A_CURRENCY
from perenne.formats.reading.cells import parse_numbers
from perenne.formats.reading.columns import Column
from perenne.formats.reading.tables import read_dataset, repeat_faults, resembles, row_faults
from perenne.formats.reading.units import period_years
from perenne.formats.settings import choose
from perenne.messages import Message

ASSET_SELECTORS = (
    "exposure_id",
    "holding_id",
    "category",
    "sector",
    "issuer",
    "currency",
    "credit_step",
    "energy_class",
)
CONTRACT_SELECTORS = ("product", "segment")

SELECTORS = {
    # The market value changes by `size`, relatively. Rows that meet on one exposure compound.
    "equity": ASSET_SELECTORS,
    "property": ASSET_SELECTORS,
    "spread": ASSET_SELECTORS,
    "assets": ASSET_SELECTORS,
    # A bond loses `size` for each year of its duration. Those of EEA states are spared.
    "spread_widening": ASSET_SELECTORS,
    # What a derivative gains or loses in the shock changes by `size`, relatively. With
    # `adverse_only`, only a gain does.
    "hedge": ("exposure_id", "holding_id", "issuer"),
    # `size` is added to the basic spot rate: linear between maturities and flat outside them.
    "interest": ("maturity",),
    # Likewise, to the discount rate alone, on top of `interest`: the volatility adjustment's move.
    "discount": ("maturity",),
    # `size` is added to the swap rates and to bond yields. The curve is extrapolated again.
    "swap_rates": (),
    # `size` is added to the ultimate forward rate.
    "ufr": (),
    # These three change by `size`, relatively.
    "volatility_adjustment": (),
    "equity_volatility": (),
    "rate_volatility": (),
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
"""The selectors of each risk. For contracts, a selected row replaces an unselected one."""

ASSET_RISKS = tuple(risk for risk, names in SELECTORS.items() if names == ASSET_SELECTORS)
MARKET_RISKS = (
    "swap_rates",
    "ufr",
    "volatility_adjustment",
    "equity_volatility",
    "rate_volatility",
)
"""Those that move what the curves and scenarios are made from. They are always events."""
EFFECTS = {
    "replace": tuple(
        risk
        for risk in SELECTORS
        if risk not in ("assets", "hedge", "interest", "discount", *MARKET_RISKS)
    ),
    "add": tuple(risk for risk in ASSET_RISKS if risk != "assets"),
}
"""The risks whose regulatory size a row may replace, or add to. Any other row is an event."""

# fmt: off
COLUMNS = (
    Column("shock", "text", "The name of the shock", default="shock", aliases=("choc",)),
    Column("risk", "text", "What is shocked", required=True, choices=tuple(SELECTORS),
           aliases=("risque",)),
    Column("selector", "text", "What `key` refers to; blank for everything",
           choices=tuple(dict.fromkeys(name for names in SELECTORS.values() for name in names)),
           hint=r"^(selecteur|sector|secteur|categor(y|ie)|issuer|emetteur|produi?c?t)$"),
    Column("key", "text", "The sector, category, age, maturity or other value selected",
           hint="^(cle|age|maturit[ye])$"),
    Column("size", "rate", "Signed: a fall of 39% is -0.39", required=True,
           minimum=-1, maximum=10),
    Column("limit", "rate", "The largest absolute move of a surrender rate", minimum=0, maximum=1,
           hint=r"\b(limite?|plafond|cap)\b"),
    Column("adverse_only", "boolean", "Apply only to the contracts whose provisions rise",
           default=False, hint="adverse|defavorable"),
    Column("scope", "text", "Only the responsible holdings, or only the others; blank for all",
           choices=("responsible", "other"), hint="^(perimetre|portee)$"),
    Column("effect", "text", "On the regulatory size of the risk; blank for an event",
           choices=tuple(EFFECTS), hint="^effet$"),
)
# fmt: on

SIZES = {
    **dict.fromkeys(SELECTORS, (-1.0, 2.0)),
    **dict.fromkeys(("interest", "discount", "expense_inflation"), (-0.2, 0.2)),
    "swap_rates": (-0.1, 0.1),
    "ufr": (-0.03, 0.03),
    "spread_widening": (0.0, 1.0),
    "catastrophe": (-0.1, 0.1),
    "mass_lapse": (0.0, 1.0),
    "hedge": (-1.0, 0.0),
}
"""The smallest and largest size for each risk. Beyond them lies a percentage typed as a number."""

_RISK, _SELECTOR, _KEY, _SIZE = (pl.col(name) for name in ("risk", "selector", "key", "size"))
_NUMBER = pl.col("key_as_number")
_KEYS = {
    "age": (
        _NUMBER.is_in([float(age) for age in range(131)]),
        Message("is not a whole age from 0 to 130"),
    ),
    "maturity": (_NUMBER.is_between(0, 150), Message("is not a maturity from 0 to 150 years")),
    "credit_step": (
        _NUMBER.is_in([float(step) for step in range(7)]) | (_KEY == "unrated"),
        Message("is not a credit step from 0 to 6, or unrated"),
    ),
    "year": (_KEY.is_in(["1", "later"]), Message("is not 1 or later")),
    "category": (_KEY.is_in(CATEGORIES), Message("is not one of {choices}", choices=CATEGORIES)),
    "energy_class": (_KEY.is_in(ENERGY_CLASSES), Message("is not an energy class from A to G")),
    "currency": (_KEY.is_in(CURRENCIES), NOT_A_CURRENCY),
}


def read_shock_set(source: Source) -> Dataset:
    """Numeric keys come out in one spelling, such as "10" or "0.5"."""
    dataset = read_dataset("shock_set", source, COLUMNS, partial(_faults, source.name))
    return replace(dataset, table=_with_plain_keys(dataset.table).drop("key_as_number"))


def shock_set(name: str, rows: pl.DataFrame, caveats: Sequence[str] = ()) -> Dataset:
    """Calculated rows as a dataset. They pass the checks of a file, and take its defaults."""
    dataset = read_shock_set(Source(name, rows.write_csv().encode()))
    return with_caveats(replace(dataset, notes=()), caveats)


def uniform_rows(shock: str, risk: str, size: float, effect: str = "replace") -> pl.DataFrame:
    """One size for all that a risk bears on."""
    return pl.DataFrame({"shock": [shock], "risk": risk, "size": size, "effect": effect})


def _with_plain_keys(shocks: pl.DataFrame) -> pl.DataFrame:
    numbers = parse_numbers(shocks["key"].str.replace(",", ".")).values
    terms = shocks.select(pl.when(_SELECTOR == "maturity").then(_KEY))[:, 0]
    numbers = numbers.fill_null(pl.Series(map(period_years, terms), dtype=pl.Float64))
    numeric = _SELECTOR.is_in(["age", "maturity", "credit_step", "year"]) & _NUMBER.is_not_null()
    return shocks.with_columns(key_as_number=numbers).with_columns(
        key=pl.when(numeric)
        .then(_NUMBER.cast(pl.String).str.strip_suffix(".0"))
        .when(_SELECTOR.is_in(["credit_step", "year", "category"]))
        .then(_KEY.str.to_lowercase())
        .when(_SELECTOR.is_in(["currency", "energy_class"]))
        .then(_KEY.str.to_uppercase())
        .otherwise(_KEY)
    )


def _faults(name: str, written: pl.DataFrame) -> Iterator[Fault]:
    shocks = _with_plain_keys(written)
    broken = partial(row_faults, shocks, name)
    yield from repeat_faults(shocks, name, ["risk", "shock", "selector", "key", "scope", "effect"])
    yield from broken(
        _SELECTOR.is_not_null() & _KEY.is_null(), "key", Message("is required with a selector")
    )
    yield from broken(_SELECTOR.is_null() & _KEY.is_not_null(), "key", Message("needs a selector"))
    for selector, (valid, cause) in _KEYS.items():
        invalid = (selector == _SELECTOR) & _KEY.is_not_null() & ~valid.fill_null(False)
        yield from broken(invalid, "key", cause)
    for risk in shocks["risk"].drop_nulls().unique(maintain_order=True):
        selectors, (low, high) = SELECTORS[risk], SIZES[risk]
        yield from broken(
            (risk == _RISK) & ~_SELECTOR.is_in(selectors),
            "selector",
            Message("is not a selector of {risk}; {advice}", risk=risk, advice=choose(selectors)),
        )
        yield from broken(
            (risk == _RISK) & ~_SIZE.is_between(low, high),
            "size",
            Message(
                "is not from {low:g} to {high:g}, as {risk} needs; sizes are decimals (0.01 is 1%)",
                low=low,
                high=high,
                risk=risk,
            ),
        )
    yield from _effect_faults(name, shocks)
    first = pl.col("shock").first().over(pl.col("shock").str.to_lowercase())
    yield from row_faults(
        shocks.with_columns(first=first),
        name,
        pl.col("shock") != first,
        "shock",
        lambda row: Message(
            'differs from "{other}" by its case alone; use one spelling', other=row["first"]
        ),
    )
    yield from broken(
        (_RISK != "lapse") & pl.col("limit").is_not_null(),
        "limit",
        Message("is for the lapse risk only"),
    )


def _effect_faults(name: str, shocks: pl.DataFrame) -> Iterator[Fault]:
    broken, effect = partial(row_faults, shocks, name), pl.col("effect")
    for choice, risks in EFFECTS.items():
        cause = Message("applies only to {risks}; leave it blank", risks=risks)
        yield from broken((effect == choice) & ~_RISK.is_in(risks), "effect", cause)
    mixed = effect.is_null() & effect.is_not_null().any().over("shock")
    yield from broken(
        mixed, "effect", Message("is required, since other rows of this shock have one")
    )
    misplaced = pl.col("scope").is_not_null() & ~_RISK.is_in(ASSET_RISKS)
    yield from broken(misplaced, "scope", Message("is for the risks on assets only"))
    gain = (effect == "replace") & _RISK.is_in(["equity", "property", "spread"]) & (_SIZE > 0)
    yield from broken(
        gain, "size", Message("would replace a fall by a rise; a fall of 39% is -0.39")
    )


KIND = DatasetKind(
    "shock_set",
    "Shocks, as rows of a risk, a selection and a size",
    read_shock_set,
    partial(resembles, columns=COLUMNS),
)
