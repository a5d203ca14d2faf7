"""The curve as a dataset.

Its table has `maturity` and either `swap_rate`, or `spot` with perhaps `spot_with_va`. Its document
holds what the file says of `date`, `ufr`, `alpha`, `credit_risk_adjustment` and
`volatility_adjustment`, and the `rules` that produced it.
"""

import datetime
from typing import Any

import numpy as np
import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import InputError
from perenne.formats.market import eiopa
from perenne.formats.market.curve_tables import is_curve_table, read_curve_table
from perenne.formats.reading.files import refusal
from perenne.market import smith_wilson
from perenne.messages import Message
from perenne.solvency.curves.methods import YEARS, convergence_of
from perenne.solvency.curves.quotes import EURO_SWAPS
from perenne.solvency.rules.regime import data_table, regime_for

_NAME = "curve"
_BUILTIN_DATE = datetime.date(2025, 12, 31)
_BUILTIN_PARAMETERS = {
    # EIOPA, risk-free interest rate term structures at 2025-12-31
    "rules": "2026",
    "ufr": 0.033,
    "credit_risk_adjustment": 0.001,
    "volatility_adjustment": 0.0014,
}


def _recognises(source: Source) -> bool:
    try:
        file = eiopa.out_of_monthly_zip(source)
        return eiopa.has_term_structures(file) or eiopa.has_vectors(file) or is_curve_table(file)
    except InputError:
        return False


def _read(source: Source) -> Dataset:
    file = eiopa.out_of_monthly_zip(source)
    if eiopa.has_term_structures(file):
        published = eiopa.read_term_structures(file)
        document = published.parameters | (
            _dated(published.date) if published.date else {"date_lost": True}
        )
        note = "EIOPA's term structures: the euro's spot sheets. Shocked curves are recalculated"
        return _dataset(source.name, published.table, document, note)
    if eiopa.has_vectors(file):
        return _from_vectors(source.name, eiopa.read_vectors(file))
    table = read_curve_table(file)
    dates = table.frame["date"].drop_nulls()
    document = _dated(dates[0]) if len(dates) else {}
    return _dataset(source.name, table.frame.drop("date"), document, *table.notes)


def _from_vectors(name: str, vectors: eiopa.Vectors) -> Dataset:
    convergence = convergence_of(regime_for(_BUILTIN_DATE), len(vectors.basic))
    try:
        ufr = _ufr_of(vectors.date.year) if vectors.date else None
        basic = smith_wilson.from_swap_vector(np.array(vectors.basic), convergence, ufr)
        spots = {"spot": basic.curve(YEARS).spot}
        document: dict[str, Any] = {"rules": "2026", "ufr": basic.ufr, "alpha": basic.alpha}
        if vectors.adjusted:
            model = smith_wilson.from_adjusted_vector(
                np.array(vectors.adjusted), basic, convergence
            )
            spots["spot_with_va"] = model.curve(YEARS).spot
            gap = float(spots["spot_with_va"][0] - spots["spot"][0])
            document["volatility_adjustment"] = round(gap, 4)
    except smith_wilson.CurveError as error:
        cause = Message("cannot be rebuilt into a curve: {reason}", reason=error.args[0])
        raise refusal(name, cause) from error
    document |= {"date": vectors.date.isoformat()} if vectors.date else {"date_lost": True}
    # Rounded far below the vectors' own precision, so that every machine gives one digest.
    columns = {column: spot.round(9) for column, spot in spots.items()}
    table = pl.DataFrame({"maturity": np.arange(1, YEARS + 1), **columns})
    note = (
        "EIOPA's Smith-Wilson calibration vectors for the euro. The UFR and alpha are deduced "
        "from the vectors, and the date from the file's name"
    )
    return _dataset(name, table, document, note)


def _ufr_of(year: int) -> float | None:
    """The first that is listed had stood since 2014."""
    by_year: dict[int, float] = dict(data_table("ufr_eur").iter_rows())
    return by_year.get(max(year, min(by_year)))


def _dated(date: datetime.date) -> dict[str, Any]:
    return {"date": date.isoformat(), "rules": regime_for(date).name}


def _dataset(name: str, table: pl.DataFrame, document: dict[str, Any], *notes: str) -> Dataset:
    rates = "Par swap rates" if "swap_rate" in table.columns else "Spot rates"
    facts = [f"{rates} at {table.height} maturities, {document.get('date', 'undated')}"]
    if "ufr" in document:
        facts.append(f"UFR {document['ufr']:.2%}")
    if "volatility_adjustment" in document:
        facts.append(f"volatility adjustment {document['volatility_adjustment'] * 1e4:g} bp")
    return Dataset(_NAME, name, table, document, (*notes, ", ".join(facts)))


def _builtin(name: str, **document: Any) -> Dataset:
    table = data_table(EURO_SWAPS).select(maturity="tenor", swap_rate="swap_rate")
    note = "Euro swap rates of 2025-12-31, from EIOPA"
    return _dataset(f"builtin:{name}", table, _BUILTIN_PARAMETERS | document, note)


CURVE = DatasetKind(
    name=_NAME,
    description="A risk-free curve: EIOPA's monthly files, spot rates or par swap rates",
    read=_read,
    recognises=_recognises,
    builtins={
        "eur-2025-12-31": lambda: _builtin("eur-2025-12-31", date=_BUILTIN_DATE.isoformat()),
        "illustrative": lambda: _builtin("illustrative", illustrative=True),
    },
)
