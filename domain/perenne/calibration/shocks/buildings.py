"""Property indices by energy class, from a hedonic regression, and their shocks."""

import datetime

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history.log import Log
from perenne.calibration.history.quotes import Quotes
from perenne.calibration.shocks import tails
from perenne.calibration.shocks.calibrated import Calibrated, fall, too_short
from perenne.calibration.shocks.settings import PropertySettings
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Result

TABLES = {
    "property_indices": "By energy class and period: the price of a square metre of a like "
    "building, its index, and the standard error of its logarithm"
}
MOST_TERMS = 3000
_PERIODS = {"yearly": ("1y", "11mo", 1), "quarterly": ("1q", "2mo", 4)}
col = pl.col


def hedonic_indices(sales: pl.DataFrame, source: str) -> pl.DataFrame:
    """Regress the log price of a square metre on the controls and on each class in each `date`.

    Controls are centred, so a cell's price is that of the average building. A blank control has
    an indicator of its own.
    """
    from scipy import sparse

    def indicators(column: pl.Series) -> sparse.csr_array:
        codes = column.rank("dense").to_numpy().astype(np.int64) - 1
        return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))

    keys = ("energy_class", "date")
    cells = sales.group_by(keys).agg(sales=pl.len().cast(pl.Int64)).sort(keys)
    blocks = [indicators(sales.select(pl.struct(keys))[:, 0])]
    for values in (sales["area"].log(), sales["building_age"] / 100):
        if values.drop_nulls().n_unique() > 1:
            blocks.append(sparse.csr_array(values.fill_null(0.0).to_numpy()[:, None]))
    labels = col("location", "building_type", "garden", "garage"), col("building_age").is_null()
    for column in sales.select(*labels).cast(pl.String).fill_null(""):
        blocks.append(indicators(column)[:, 1:])
    design, count = sparse.hstack(blocks, format="csr"), cells.height
    if design.shape[1] > min(MOST_TERMS, sales.height - 1):
        cause = Message(
            "has {sales:,} sales for {terms:,} terms (at most {most:,}); use broader locations or "
            "periods",
            sales=sales.height,
            terms=design.shape[1],
            most=MOST_TERMS,
        )
        raise InputError(Fault(source, cause))
    logs = (sales["price"] / sales["area"]).log().to_numpy()
    normal = (design.T @ design).toarray()
    inverse = np.linalg.pinv(normal, rcond=1e-11, hermitian=True)
    average = np.tile(design.mean(axis=0)[count:], (count, 1))
    contrasts: Floats = np.hstack([np.eye(count), average])
    if np.abs(contrasts @ inverse @ normal - contrasts).max() > 1e-4:
        cause = Message(
            "has a control, such as a location, that goes with one class or period alone: their "
            "effects cannot be told apart"
        )
        raise InputError(Fault(source, cause))
    coefficients = inverse @ (design.T @ logs)
    variance = ((logs - design @ coefficients) ** 2).sum() / (sales.height - design.shape[1])
    errors = np.sqrt(variance * ((contrasts @ inverse) * contrasts).sum(axis=1))
    price = col("price_per_square_metre")
    return cells.with_columns(
        price_per_square_metre=np.exp(contrasts @ coefficients), standard_error=errors
    ).with_columns(price_index=price / price.first().over("energy_class"))


def property_shocks(
    sales: Dataset, settings: PropertySettings, end: datetime.date | None, log: Log
) -> Calibrated:
    every, offset, frequency = _PERIODS[settings.frequency]
    dated = sales.table.with_columns(
        date=col("sale_date").dt.truncate(every).dt.offset_by(offset).dt.month_end()
    )
    kept = dated.filter(col("date") <= (end or datetime.date.max))
    if kept.is_empty():
        raise InputError(
            Fault(
                sales.name, Message("has no period that ends by the valuation date, {end}", end=end)
            )
        )
    indices = hedonic_indices(kept, sales.name)
    found = Calibrated("property", settings.scope, Result(tables={"property_indices": indices}))
    sizes: dict[str, dict[str, float]] = {window: {} for window in settings.periods}
    short, noisy = [], []
    for (name,), rows in indices.group_by("energy_class", maintain_order=True):
        index = Quotes(
            sales.name, name, rows["date"].to_numpy(), rows["price_index"].to_numpy(), frequency
        )
        late = dated.filter(col("date") > (end or datetime.date.max), energy_class=name)
        log.add(
            index,
            "in a period that ends after the valuation date",
            late["sale_date"].sort().to_numpy(),
        )
        returns = tails.yearly_returns(index, settings.years)
        for window, dates in settings.periods.items():
            sample = returns.within(dates)
            if sample.independent < tails.FEWEST:
                short.append(
                    too_short(Message("class {name}", name=name), window, sample, "property")
                )
                continue
            found.sample(name, window, settings.years, sample)
            for method in (tails.normal, tails.empirical):
                estimate, chosen = method(sample).at_most(1.0), method.__name__ == settings.method
                retained = chosen and window == settings.retained_window
                found.estimate(
                    name, window, method.__name__, estimate, years=settings.years, retained=retained
                )
                if chosen:
                    sizes[window][name] = fall(estimate.shock)
            if 2 * (rows["standard_error"].to_numpy() ** 2).mean() > 0.25 * sample.values.var():
                noisy.append(name)
    if not all(sizes.values()):
        raise InputError(*(fault for error in short for fault in error.faults))
    for window, own in sizes.items():
        retained = window == settings.retained_window
        found.shock(
            _rows("property" if retained else f"property {window}", own, "replace"), retained
        )
    if add_ons := {str(name): -size for name, size in settings.add_ons.items() if size}:
        found.shock(_rows("property_transition", add_ons, "add"), retained=True)
    found.warn_of_size(Message("property indices"))
    found.caveats += [
        Finding(
            "regulatory_property_shock_kept",
            "note",
            "The regulatory shock stays where {cause}.",
            about="property",
            cause=e.faults[0].cause,
        )
        for e in short
    ]
    if noisy:
        found.caveats.append(
            Finding(
                "few_sales",
                "serious",
                "Few sales make up the index of class {names}: sampling noise is over a quarter "
                "of its variance, and inflates its shock.",
                about="property",
                names=list(dict.fromkeys(noisy)),
            )
        )
    return found


def _rows(shock: str, sizes: dict[str, float], effect: str) -> pl.DataFrame:
    return pl.DataFrame({"key": list(sizes), "size": list(sizes.values())}).with_columns(
        shock=pl.lit(shock),
        risk=pl.lit("property"),
        selector=pl.lit("energy_class"),
        effect=pl.lit(effect),
    )
