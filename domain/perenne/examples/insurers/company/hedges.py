"""The bancassurer's derivatives: caps against a rise in rates, puts on a part of its equities."""

import datetime
from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.datasets import Source
from perenne.examples.insurers.company.contracts import PER
from perenne.examples.insurers.parts import maturity_dates
from perenne.formats.insurer.assets.derivatives import ON_EQUITIES, OPTIONS, read_derivatives
from perenne.fund.membership import GENERAL
from perenne.market.curve import Curve
from perenne.portfolio.assets.derivatives import derivative_lines, model_values

col = pl.col
_PROGRAMME = (
    # The fund, the kind, the notional over the fund's assets, the strike, the years and the term.
    (GENERAL, "cap", 0.10, 0.04, 4, 10),
    (GENERAL, "cap", 0.10, 0.045, 7, 10),
    (GENERAL, "cap", 0.08, 0.045, 10, 10),
    (GENERAL, "payer_swaption", 0.03, 0.04, 5, 10),
    (GENERAL, "equity_put", 0.015, 0.8, 2, None),
    (GENERAL, "equity_put", 0.015, 0.85, 4, None),
    (PER, "floor", 0.15, 0.02, 15, 10),
    (PER, "receiver_swap", 0.05, 0.03, 25, None),
)
_DEALERS = {"Fictional dealer A": "AA", "Fictional dealer B": "A", "Fictional dealer C": "A"}
RATE_VOLATILITY, EQUITY_VOLATILITY = 0.0066, 0.19


def of_funds(
    books: Mapping[str, float], date: datetime.date, curve: Curve, copies: int = 1
) -> pl.DataFrame:
    """Given the book value of each fund's assets. Each contract is cut into `copies`."""
    names = ["euro_fund", "kind", "notional", "strike", "years", "term"]
    table = pl.DataFrame(_PROGRAMME * copies, names, orient="row")
    dealers = np.resize(list(_DEALERS), len(table)).tolist()
    table = table.select(
        holding_id="HEDGE-" + pl.int_range(1, pl.len() + 1).cast(pl.String).str.zfill(3),
        kind="kind",
        notional=(col("notional") * col("euro_fund").replace_strict(dict(books)) / copies).round(2),
        strike="strike",
        maturity_date=maturity_dates(date, table["years"].to_numpy() - 0.005),
        term="term",
        market_value=0.0,
        book_value=0.0,
        counterparty=pl.Series(dealers),
        rating=pl.Series([_DEALERS[name] for name in dealers]),
        clearing=pl.lit("bilateral"),
        euro_fund=pl.when(col("euro_fund") != GENERAL).then("euro_fund"),
    )
    lines = derivative_lines(read_derivatives(Source("hedges", table.write_csv().encode())), date)
    volatilities = np.where(lines["kind"].is_in(ON_EQUITIES), EQUITY_VOLATILITY, RATE_VOLATILITY)
    value = pl.lit(pl.Series(model_values(lines, curve, volatilities)))
    return table.with_columns(
        market_value=value.round(2),
        book_value=pl.when(col("kind").is_in(OPTIONS)).then(0.9 * value).otherwise(0.0).round(2),
        collateral=value.clip(0.0).round(2),
    )
