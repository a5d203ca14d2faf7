"""What selling a little of each holding takes off the SCR, measured by selling.

Euler's shares are averages. They miss that bonuses absorb less of the last euro of a loss than of
the first, and that a sale realises gains and moves the limits on both adjustments. So parts of each
class are really sold and revalued. To first order, a line's effect is linear in a few of its
`FEATURES`, and those sales give the slopes.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.company.trade import HEDGES, SECURITY, positions_of, sold_in_part
from perenne.company.value import Position, value
from perenne.formats.insurer.assets.holding_columns import BOND_TYPES
from perenne.messages import Message
from perenne.results import Progress
from perenne.solvency.precision import jackknife_error
from perenne.steering.capital.allocation import KEY

col = pl.col
SALE = 0.002
"""Of a fund's holdings: the size of each sale."""
LARGEST_SHARE = 0.05
"""Of a line. Hedges, whose price says little of their size, are always unwound by this much."""
RISKS = ("interest", "concentration", "currency", "other")
FEATURES = ("size", "gain", "early_size", "early_gain", *RISKS)
"""A bond's early amounts fade with its maturity. The last are the line's allocated SCR, by risk."""
_EARLY_YEARS = 5.0
_NEGLIGIBLE = 1e-3


def marginal_costs(position: Position, shares: pl.DataFrame, progress: Progress) -> pl.DataFrame:
    """`marginal_scr` by `KEY`, for a whole line at the rate of its first euro. `shares` are
    `allocated` to holdings."""
    groups = list(_groups(position, shares))
    sales = [list(_sales(lines, fund_size)) for lines, fund_size in groups]
    count, done, found = sum(map(len, sales)), 0, []
    for (lines, _), own in zip(groups, sales, strict=True):
        falls = []
        for sold in own:
            progress(
                done / count,
                Message("Marginal costs: {done} of {count} sales", done=done, count=count),
            )
            falls.append(_fall(position, lines, sold))
            done += 1
        costs = _fitted(lines, np.array(own), np.array(falls))
        errors = pl.Series([jackknife_error(left_out) for left_out in costs[:, 1:]])
        found.append(
            lines.select(*KEY, marginal_scr=pl.Series(costs[:, 0]), marginal_scr_se=errors)
        )
    empty = shares.clear().select(*KEY, marginal_scr="scr", marginal_scr_se="scr")
    return pl.concat([empty, *found])


def _groups(position: Position, shares: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, float]]:
    """The lines of each fund's each class or kind of hedge, and the fund's size."""
    risk, scr = col("risk").str.replace("interest_.*", "interest"), col("scr")
    risks = shares.group_by(KEY).agg(
        *(scr.filter(risk == name).sum().alias(name) for name in RISKS[:-1]),
        other=scr.filter(~risk.is_in(RISKS)).sum(),
    )
    for name, fund in position.company.funds.items():
        lines = positions_of(fund).filter(col("asset_class") != "cash", col("size") != 0)
        kinds = (
            {} if fund.derivatives is None else dict(fund.derivatives["holding_id", "kind"].rows())
        )
        is_hedge = col("asset_class") == HEDGES
        lines = lines.select(
            col("size").abs(),
            kind=pl.when(is_hedge).then(pl.lit("hedge")).otherwise(pl.lit("holding")),
            euro_fund=pl.lit(name),
            name="holding_id",
            gain=col("market_value") - col("book_value"),
            group=pl.when(is_hedge)
            .then(col("holding_id").replace(kinds))
            .otherwise(col("asset_class") + pl.when("is_kept").then(pl.lit(" kept")).fill_null("")),
        )
        lines = lines.join(risks, KEY, how="left", maintain_order="left").fill_null(0.0)
        steeper = col("name").replace_strict(
            _steeper(position, name), default=1.0, return_dtype=pl.Float64
        )
        terms = fund.holdings.filter(col("asset_type").is_in(BOND_TYPES))
        years = col("name").replace_strict(
            terms["holding_id"], terms["years"], default=np.inf, return_dtype=pl.Float64
        )
        early = (col("size", "gain") * (-years / _EARLY_YEARS).exp()).name.prefix("early_")
        lines = lines.with_columns(col("concentration") * steeper, early)
        for own in lines.partition_by("group"):
            yield own, float(fund.holdings["market_value"].abs().sum())


def _steeper(position: Position, fund: str) -> dict[str, float]:
    """A concentration is charged on a name's excess, and a sale comes wholly out of that."""
    stressed = position.stressed
    for part in stressed.parts.values():
        if fund in part.scenarios.exposures["euro_fund"]:
            stressed = part
    scenarios, base = stressed.scenarios, stressed.scenarios.concentration_base
    held = dict(scenarios.exposures.filter(euro_fund=fund).select("exposure_id", SECURITY).rows())
    return {
        held[key]: name.exposure / name.excess(base)
        for name in scenarios.names
        if name.excess(base)
        for key in name.exposure_ids
        if key in held
    }


def _features(lines: pl.DataFrame) -> dict[str, Floats]:
    """The size, and those that tell the lines apart."""
    size, scale = lines["size"].to_numpy(), float(np.abs(lines[RISKS].to_numpy()).sum())
    found = {"size": size}
    for name in FEATURES[1:]:
        own = lines[name].to_numpy()
        spread = np.abs(own - size * own.sum() / size.sum()).sum()
        if spread > _NEGLIGIBLE * (scale if name in RISKS else size.sum()):
            found[name] = own
    return found


def _sales(lines: pl.DataFrame, fund_size: float) -> Iterator[Floats]:
    """The share of each line that each sale takes: the whole class, then for each feature the
    lines that have more of it than the class has. A few lines are sold one by one."""
    features = _features(lines)
    size = features.pop("size")
    chosen = [size > 0, *(own / size > own.sum() / size.sum() for own in features.values())]
    if len(lines) <= len(chosen):
        chosen = list(np.eye(len(lines), dtype=bool))
    for among in np.unique(chosen, axis=0):
        share = SALE * fund_size / (size @ among) if lines["kind"][0] == "holding" else 1.0
        yield among * min(LARGEST_SHARE, share)


def _fall(position: Position, lines: pl.DataFrame, sold: Floats) -> Floats:
    """On all the scenarios, then without each group of them in turn."""
    shares = lines.select(holding_id="name", sold=pl.Series(sold))
    company = position.with_its_tax(sold_in_part(position.company, lines["euro_fund"][0], shares))
    after = value(company, position.market, earlier=position)
    old, new = (
        np.append(each.figures.scr.gross, each.left_out["scr"]) for each in (position, after)
    )
    fall: Floats = old - new
    return fall


def _fitted(lines: pl.DataFrame, sales: Floats, falls: Floats) -> Floats:
    """The least change to Euler's shares, along the features, that gives every sale's result."""
    first: Floats = lines[RISKS].to_numpy().sum(axis=1, keepdims=True)
    largest = sales.max(axis=1, keepdims=True)
    among, falls = sales / largest, falls / largest
    if len(sales) == len(lines):
        exact: Floats = np.linalg.lstsq(among, falls)[0]
        return exact
    features = np.array([*_features(lines).values()]).T
    features = features / np.abs(features).sum(axis=0)
    slopes = np.linalg.lstsq(among @ features, falls - among @ first, rcond=_NEGLIGIBLE)[0]
    costs: Floats = first + features @ slopes
    return costs
