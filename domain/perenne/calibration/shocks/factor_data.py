"""Returns, the market and the carbon factor, on one calendar."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history import alignment
from perenne.calibration.history.log import Log
from perenne.calibration.history.quotes import Quotes
from perenne.calibration.history.reader import Reader, only_series, series_names
from perenne.calibration.shocks.carbon_factor import brown_minus_green, ranked
from perenne.calibration.shocks.settings import CarbonSettings
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.settings import changed_keys
from perenne.market.statistics import estimators
from perenne.market.statistics.regression import with_intercept
from perenne.messages import Message
from perenne.results import Result

FEWEST_PERIODS = 24
_FREQUENCIES = {"monthly": 12, "weekly": 52, "daily": 252}
_OUTSIDE = "outside the period that the factors cover"


@dataclass(frozen=True, eq=False)
class FactorData:
    """`returns` is (dates, names), in excess of cash if its return is known, with NaN for none."""

    dates: estimators.Dates
    frequency: int
    regressors: Floats
    """(dates, 3): one, the market, and brown minus green."""
    names: list[str]
    returns: Floats
    sectors: list[str]
    sizes: Floats | None


def _named(reader: Reader | None, wanted: str) -> str | None:
    names = series_names(reader.dataset) if reader else []
    return next((name for name in names if name.lower() == wanted.lower()), None)


def factor_data(
    readers: Mapping[str, Reader], companies: Dataset | None, settings: CarbonSettings
) -> tuple[FactorData, Result]:
    log, frequency = readers["returns"].log, _FREQUENCIES[settings.frequency]
    series, factors = _read(readers, companies, settings)
    result = _unlike_months([*series, *factors.values()], frequency)
    series = [alignment.period_returns(each, frequency, log) for each in series]
    factors = {role: alignment.period_returns(q, frequency, log) for role, q in factors.items()}
    build = settings.factor == "built" or "read" not in factors
    needed = [each for role, each in factors.items() if role != "read" or not build]
    quoted = np.unique(np.concatenate([each.dates for each in series]))
    needed.append(replace(series[0], name=series[0].source, dates=quoted))
    dates = alignment.common_dates(needed, settings.period, "carbon.period", FEWEST_PERIODS, log)
    returns = alignment.on_dates(series, dates, log, _OUTSIDE)
    columns = dict(
        zip(factors, alignment.on_dates([*factors.values()], dates, log, _OUTSIDE).T, strict=True)
    )
    names = [each.name for each in series]
    if build:
        assert companies is not None
        columns["built"], warnings = brown_minus_green(companies, names, dates, returns, settings)
        known = np.isfinite(columns["built"])
        log.add(factors["market"], "before any company figure", dates[~known])
        if known.sum() < FEWEST_PERIODS:
            cause = Message(
                "has figures early enough for {count} periods; {fewest} are needed",
                count=known.sum(),
                fewest=FEWEST_PERIODS,
            )
            raise InputError(Fault(companies.name, cause, column="year"))
        dates, returns = dates[known], returns[known]
        columns = {role: values[known] for role, values in columns.items()}
        result |= Result(warnings=warnings) | _agreement(columns)
    market, carbon = columns["market"], columns["built" if build else "read"]
    if carbon.std() < 1e-9 or abs(np.corrcoef(market, carbon)[0, 1]) > 0.999:
        cause = Message(
            "the carbon factor is constant or is the market itself, so no beta can be told apart"
        )
        raise InputError(Fault("study", cause, column="carbon"))
    if settings.rescale:
        carbon = carbon * market.std() / carbon.std()
    table = pl.DataFrame({"date": dates, "market": market, "brown_minus_green": carbon})
    regressors = with_intercept(np.column_stack([market, carbon]))
    excess = returns - columns.get("cash", np.zeros(len(dates)))[:, None]
    data = FactorData(dates, frequency, regressors, names, excess, names, None)
    data, warnings = _usable(data, series, companies, log)
    return data, result | Result(tables={"factor_returns": table}, warnings=warnings)


def _read(
    readers: Mapping[str, Reader], companies: Dataset | None, settings: CarbonSettings
) -> tuple[list[Quotes], dict[str, Quotes]]:
    """Without files of their own, the factors are series of the returns."""
    returns, faults, factors = readers["returns"], Faults(), {}
    home = readers.get("factors", returns)
    carbon_home = readers.get("carbon_factor", home)
    market = settings.market or _named(home, "Mkt-RF") or _named(home, "market")
    market = only_series(home.dataset, market, "carbon.market")
    cash = settings.risk_free or (_named(home, "RF") if market.lower() == "mkt-rf" else None)
    carbon = settings.series or _named(carbon_home, "BMG")
    if "carbon_factor" in readers:
        carbon = only_series(carbon_home.dataset, carbon, "carbon.series")
    buildable = companies is not None and ranked(companies, settings).height > 0
    if settings.factor == "built" and companies is None:
        faults.add(
            Fault("study", Message("needs inputs.companies"), None, "carbon.factor", "built")
        )
    elif carbon is None and (
        settings.factor == "read" or companies is None or not (buildable or settings.factor)
    ):
        cause = Message(
            "give it, or inputs.companies with capitalisations and the figures of carbon.ranking"
        )
        faults.add(Fault("study", cause, column="inputs.carbon_factor"))
    if carbon and settings.factor != "built":
        cause = Message(
            'needs carbon.factor = "built"; the factor is otherwise the series {carbon}',
            carbon=carbon,
        )
        for key in changed_keys(settings, ("ranking", "sorting")):
            faults.add(Fault("study", cause, column=f"carbon.{key}"))
    for role, reader, name in (
        ("market", home, market),
        ("cash", home, cash),
        ("read", carbon_home, carbon),
    ):
        with faults.gathering():
            if name:
                (factors[role],) = reader.read([name], "cash" if role == "cash" else "risky")
    taken = {each.name for each in factors.values() if each.source == returns.dataset.name}
    names = [name for name in series_names(returns.dataset) if name not in taken]
    with faults.gathering():
        series = returns.read(names)
    if not names:
        faults.add(Fault(returns.dataset.name, Message("has no series besides the factors")))
    faults.raise_any()
    return series, factors


def _unlike_months(series: list[Quotes], frequency: int) -> Result:
    """A weekly series closes its months up to six days before the others do."""
    weekly = [each for each in series if each.frequency == _FREQUENCIES["weekly"]]
    if frequency != _FREQUENCIES["monthly"] or len(weekly) in (0, len(series)):
        return Result()
    warning = Finding(
        "month_ends_differ",
        "serious",
        "The weekly series of {source} do not end their months on the same days as the others, "
        "which lowers the betas by about a tenth. Give month-end values, or set carbon.frequency "
        '= "weekly".',
        about="carbon.frequency",
        source=weekly[0].source,
    )
    return Result(warnings=[warning])


def _agreement(columns: Mapping[str, Floats]) -> Result:
    """How the factor that was built moves with the one that was read."""
    both = np.column_stack([columns["built"], columns.get("read", columns["built"] * np.nan)])
    both = both[np.isfinite(both).all(axis=1)]
    if len(both) < FEWEST_PERIODS:
        return Result()
    found = estimators.correlation(both)
    value = float(found.estimate[0, 1])
    warning = Finding(
        "carbon_factors_disagree",
        "serious",
        "The carbon factor that was built has a correlation of {value:.2f} with the one read, "
        "which may well be none. If a high score means green, set carbon.ranking to "
        "reversed_score.",
        about="carbon.ranking",
        value=value,
    )
    return Result(
        {"carbon_factor_correlation": value}, warnings=[warning] * bool(found.low[0, 1] <= 0)
    )


def _usable(
    data: FactorData, series: list[Quotes], companies: Dataset | None, log: Log
) -> tuple[FactorData, list[str]]:
    """Without any sector in the companies' table, each series is a sector of its own."""
    sectors: dict[str, str | None] = {name: name for name in data.names}
    sizes: dict[str, float | None] = {}
    if companies is not None:
        table = companies.table.group_by("company").agg(
            pl.col("sector").drop_nulls().first(), pl.col("capitalisation").mean()
        )
        sizes = dict(table["company", "capitalisation"].rows())
        if table["sector"].is_not_null().any():
            sectors = dict(table["company", "sector"].rows())
    kept = []
    warnings: list[str] = []
    for column, each in enumerate(series):
        dates = data.dates[np.isfinite(data.returns[:, column])]
        if len(dates) < FEWEST_PERIODS:
            log.add(each, f"fewer than {FEWEST_PERIODS} periods with the factors", dates)
        elif not sectors.get(each.name):
            log.add(each, "no sector among the companies", dates)
        else:
            kept.append(column)
    names = [data.names[column] for column in kept]
    if not names:
        cause = Message(
            "has no series with a sector and {fewest} periods in common with the factors",
            fewest=FEWEST_PERIODS,
        )
        raise InputError(Fault(series[0].source, cause))
    if left := sorted(set(data.names) - set(names), key=data.names.index):
        warnings.append(
            Finding(
                "series_without_beta",
                "note",
                "{count:# series has|# series have} no sector or too short a history, and so no "
                "beta: {names}.",
                about="carbon",
                count=len(left),
                names=[*left[:8], *[Message("and others")] * (len(left) > 8)],
            )
        )
    weights = np.array([sizes.get(name) or np.nan for name in names])
    return replace(
        data,
        names=names,
        returns=data.returns[:, kept],
        sectors=[str(sectors[name]) for name in names],
        sizes=weights if np.isfinite(weights).all() else None,
    ), warnings
