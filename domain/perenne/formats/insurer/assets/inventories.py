"""What an inventory of holdings says in its own way: prices, accrued interest, everyday words."""

import re
from collections.abc import Iterator

import polars as pl

from perenne.datasets import Reading
from perenne.errors import Fault
from perenne.findings import Finding
from perenne.formats.insurer.codes import EEA, EEA_CURRENCIES, countries_named
from perenne.formats.reading.cells import plain, words
from perenne.formats.reading.columns import Column, amount
from perenne.formats.reading.files import reading_key
from perenne.formats.reading.headers import Header
from perenne.messages import Message

col = pl.col

# fmt: off
COLUMNS = (
    amount("accrued_interest", "Added to values that leave it out", "coupon couru",
           fallbacks=("coupons courus", "interets courus", "interet couru", "icne", "accrued",
                      "interets courus non echus", "accrued coupon", "montant du coupon couru"),
           hint=r"^(?!.*(valeur|value|prix|price|cours\b)).*(couru|accrued|\bicne\b)"),
    Column("quantity", "number", "With price, it gives a blank market_value", minimum=0,
           maximum=1e15, stands_for="market_value", spare=True,
           aliases=("quantite", "qte", "nombre de titres", "nombre de parts", "nb titres")),
    Column("price", "number", "Of one unit in euros; for a bond, perhaps per cent of its nominal",
           minimum=0, maximum=1e13, quoted=True, stands_for="market_value", spare=True,
           aliases=("cours", "prix", "prix unitaire", "valeur liquidative", "unit price")),
    Column("unit_cost", "number", "With quantity, it gives a blank book_value, but not a bond's",
           minimum=0, maximum=1e13, stands_for="book_value", spare=True,
           aliases=("pru", "prix de revient unitaire")),
)
# fmt: on

SOVEREIGN = "sovereign"
"""A state's bond, of which the file does not say whether the state is in the EEA."""

_BOND = col("asset_type").str.ends_with("_bond")
_CLEAN = re.compile(r"pied|hors|clean|\bex(cl\w*)?\b")
_DIRTY = re.compile(r"inclus|\bincl|compris|dirty|plein")
_NEAR = (0.4, 2.5)
"""How far a bond's value may be from its nominal, for a price to be told from a percentage."""


def priced(holdings: pl.DataFrame) -> pl.DataFrame:
    """With the values that a price or a unit cost gives; blank where they are in doubt.

    A bond's nominal may be that of one unit, and its price a share of the nominal. Its book value
    tells which.
    """
    if all(holdings[name].is_null().all() for name in ("price", "unit_cost")):
        return holdings
    quantity, price, nominal = col("quantity"), col("price"), col("nominal")

    def near(value: pl.Expr, other: pl.Expr) -> pl.Expr:
        return pl.when((value / other).is_between(*_NEAR)).then(value)

    def agreed(*values: pl.Expr) -> pl.Expr:
        low, high = pl.min_horizontal(values), pl.max_horizontal(values)
        return pl.when(high - low <= 1e-9 * high).then(low)

    book = col("book_value")
    counted = pl.when(nominal.is_null()).then(quantity).otherwise(nominal * quantity)
    whole = agreed(near(nominal, book), near(counted, book))
    worth = agreed(
        *(near(v, whole) for v in (quantity * price, whole * price / 100, whole * price))
    )
    unpriced = col("market_value").is_null() & (col("currency").str.to_uppercase() == "EUR")
    return holdings.with_columns(
        col("market_value").fill_null(
            pl.when(unpriced).then(pl.when(_BOND).then(worth).otherwise(quantity * price))
        ),
        book.fill_null(pl.when(~_BOND).then(quantity * col("unit_cost"))),
        nominal=pl.when(unpriced & _BOND).then(whole.fill_null(nominal)).otherwise(nominal),
    )


def accrual_faults(holdings: pl.DataFrame, header: Header, reading: Reading) -> Iterator[Fault]:
    """Our own `market_value` includes accrued interest, so a column of it may say it twice."""
    own = plain(header.name_of("market_value")) == plain("market_value")
    if own and "accrued_interest" not in reading.columns and holdings["accrued_interest"].sum():
        cause = Message(
            "may be in market_value already. If the values leave it out, give its header in {key} "
            "to add it; if they include it, list it in {ignore}",
            key=reading_key("columns", "accrued_interest"),
            ignore=reading_key("ignore"),
        )
        yield header.fault(cause, "accrued_interest")


def with_accrued_interest(holdings: pl.DataFrame, header: Header) -> tuple[pl.DataFrame, list[str]]:
    """It is added to each value whose header does not say that it is included."""
    headers = {name: header.name_of(name) for name in ("market_value", "book_value")}
    clean = [name for name, text in headers.items() if not _DIRTY.search(words(text))]
    if "market_value" not in clean and plain(headers["book_value"]) == plain("book_value"):
        clean = []
    total = holdings["accrued_interest"].sum()
    if total and clean:
        added = Finding(
            "accrued_interest_added",
            "note",
            "Accrued interest of {total:euros} was added to {columns:and}; if the values already "
            "include it, list its header in the reading's ignore.",
            total=total,
            columns=clean,
        )
        return holdings.with_columns(col(clean) + col("accrued_interest").fill_null(0.0)), [added]
    bonds = holdings.filter(_BOND, col("coupon_rate") > 0)
    said = not header.has("market_value") or _CLEAN.search(words(headers["market_value"]))
    if said and bonds.height and not header.has("accrued_interest"):
        lacking = Finding(
            "accrued_interest_missing",
            "serious",
            "The bonds' values seem to leave out accrued interest; give it in a column "
            "accrued_interest.",
        )
        return holdings, [lacking]
    return holdings, []


def with_states_placed(holdings: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """A state is in the EEA unless its ISIN, its name or its currency shows otherwise."""
    state = col("category") == SOVEREIGN
    if holdings.filter(state).is_empty():
        return holdings, []
    isin = col("holding_id").str.extract(r"^([A-WYZ][A-Z])[A-Z0-9]{9}[0-9]$")
    country = pl.lit(countries_named(holdings["issuer"])).fill_null(isin)
    outside = ~country.is_in([*EEA, "EU"]).fill_null(True)
    outside |= country.is_null() & ~col("currency").str.to_uppercase().is_in(EEA_CURRENCIES)
    placed = pl.when(outside).then(pl.lit("sovereign_non_eea")).otherwise(pl.lit("sovereign_eea"))
    unknown = holdings.filter(state & ~outside & country.is_null())["holding_id"]
    caveats: list[str] = [
        Finding(
            "state_taken_as_eea",
            "serious",
            "Sovereign bonds whose state is not known ({count:,}, such as {holding}) are exempt "
            "from spread risk, as those of the EEA are; write sovereign_eea or sovereign_non_eea.",
            count=len(unknown),
            holding=first,
        )
        for first in unknown.head(1)
    ]
    return holdings.with_columns(
        category=pl.when(state).then(placed).otherwise("category")
    ), caveats
