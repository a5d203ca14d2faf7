"""Four illustrative pathways, made from a few published figures and stated assumptions.

They are no supervisor's scenarios. The ACPR's figures are outcomes of its 2023 exercise across the
market, as Dobresco (2025) reports them.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import polars as pl

from perenne.climate.pathways.variables import DATASET_KIND, SCHEMA
from perenne.climate.sector_shocks import acpr_derived_sizes
from perenne.climate.sectors import portfolio_weights, published_table, sectors
from perenne.datasets import Dataset
from perenne.messages import Message

FIRST, LAST = 2000, 2050
GROWTH = 0.01
MARKET_GAP = {2035: -0.03, 2050: -0.04}
PROPERTY_GAP = {2035: -0.07, 2050: -0.10}
_EXERCISE = "Published: market-wide outcome of the ACPR's 2023 exercise, in 2035 and 2050"
_WARMING = "Published: NGFS (2022), for its scenario {}"


class Series(NamedTuple):
    variable: str
    by_key: Mapping[str, Mapping[int, float]]
    origin: str


def _growing(rate: float) -> dict[str, dict[int, float]]:
    return {"": {year: 100 * (1 + rate) ** (year - 2022) for year in range(FIRST, LAST + 1)}}


def _elasticities(dispersion: float) -> dict[str, dict[int, float]]:
    """The market's gap, plus each sector's published shock less the green portfolio's."""
    shocks = acpr_derived_sizes()
    mean = sum(weight * shocks[code] for code, weight in portfolio_weights("green").items())
    return {
        code: {year: gap + dispersion * (shock - mean) for year, gap in MARKET_GAP.items()}
        for code, shock in (shocks | {"": mean}).items()
    }


def baseline() -> Iterator[Series]:
    yield Series("value_added", _growing(GROWTH), "Assumed: real growth of 1% in every sector")
    yield Series("property_index", _growing(0.02), "Assumed: prices rise by 2% a year")
    yield Series("inflation", {"": {FIRST: 0.02, LAST: 0.02}}, "Assumed: 2% a year")


def _orderly() -> Iterator[Series]:
    yield Series("warming", {"": {2100: 1.6}}, _WARMING.format("Below 2 °C"))
    yield Series(
        "elasticity",
        _elasticities(0.5),
        f"{_EXERCISE}. Assumed: sectors stray from it half as far as in the delayed transition, "
        "and the gap builds up evenly until 2035",
    )
    yield Series("property_gap", {"": PROPERTY_GAP}, f"{_EXERCISE}. Assumed: an even build-up")
    yield Series(
        "spread_shift",
        {"corporate": {2035: 0.001, LAST: 0.0005}},
        "Assumed: corporate spreads 10 basis points wider in 2035, and 5 in 2050",
    )


def delayed() -> Iterator[Series]:
    yield Series("warming", {"": {2100: 1.6}}, _WARMING.format("Delayed Transition"))
    late = {
        code: {2030: gaps[2035] / 4, 2034: gaps[2035] / 2} | gaps
        for code, gaps in _elasticities(1.0).items()
    }
    yield Series(
        "elasticity",
        late,
        f"{_EXERCISE}; the sector shocks of Dobresco (2025), table A.24. Assumed: each sector "
        "strays from the market as its shock does from that source's green portfolio; a quarter "
        "of the gap has come by 2030 and half by 2034",
    )
    yield Series(
        "property_gap",
        {"": {2030: 0.0} | PROPERTY_GAP},
        f"{_EXERCISE}; no gap until 2030",
    )
    shifts: dict[str, dict[int, float]] = {}
    for year, maturity, points in published_table("acpr_delayed_rate_shifts").rows():
        shifts.setdefault(str(maturity), {})[year] = points / 1e4
    yield Series(
        "rate_shift",
        shifts,
        "Published: ACPR and EIOPA, in Dobresco (2025), table 3.10, for 2025, 2030, 2040 and 2050",
    )
    wider = {"corporate": 0.003} | {
        code: 0.008 for code, sector in sectors().items() if sector.climate_class == "brown"
    }
    yield Series(
        "spread_shift",
        {key: {2034: 0.0, 2035: size, LAST: size / 3} for key, size in wider.items()},
        "Assumed: corporate spreads jump by 30 basis points in 2035, and by 80 in brown sectors; "
        "a third remains in 2050",
    )


def _hot_house() -> Iterator[Series]:
    yield Series("warming", {"": {2100: 3.2}}, _WARMING.format("Current Policies"))
    yield Series("physical_risk", {"": {LAST: 1.0}}, "Assumed: every gap is physical damage")
    exposed = dict.fromkeys(("A01", "A02-A03", "E36", "L68"), -0.2)
    yield Series(
        "elasticity",
        {key: {2035: gap / 4, LAST: gap} for key, gap in (exposed | {"": -0.1}).items()},
        "Assumed: equities 10% lower by 2050, and 20% in farming, forestry, water and real "
        "estate; a quarter of it by 2035",
    )
    yield Series(
        "property_gap", {"": {2035: -0.04, LAST: -0.15}}, "Assumed: 4% lower in 2035, 15% in 2050"
    )
    yield Series(
        "spread_shift",
        {"corporate": {LAST: 0.004}, "sovereign": {LAST: 0.002}},
        "Assumed: by 2050, corporate spreads 40 basis points wider and sovereign ones 20",
    )
    yield Series("inflation_shift", {"": {LAST: 0.005}}, "Assumed: half a point higher by 2050")
    bands = {"39": 0.0, "40": 0.0011, "64": 0.0011, "65": 0.0137}
    yield Series(
        "mortality",
        {age: {LAST: change} for age, change in bands.items()},
        "Published: heat adds 0.11% to death rates from 40 to 65 and 1.37% from 65 to 90 (Germain, "
        "ENSAE thesis). Assumed: reached in 2050, and the same above 90",
    )


def dataset() -> Dataset:
    pathways = {
        "baseline": list(baseline()),
        "orderly_transition": list(_orderly()),
        "delayed_transition": list(delayed()),
        "hot_house": list(_hot_house()),
    }
    note = Message("Illustrative pathways, partly assumed. They are not the ACPR's scenarios")
    return built_in("illustrative", pathways, "illustrative", note)


def built_in(
    builtin: str, pathways: Mapping[str, list[Series]], standing: str, note: Message
) -> Dataset:
    """Its document marks its `standing`, and gives the origin of each variable."""
    rows = [
        (name, series.variable, key, year, round(value, 10))
        for name, all_series in pathways.items()
        for series in all_series
        for key, values in series.by_key.items()
        for year, value in values.items()
    ]
    origins = {name: {s.variable: s.origin for s in found} for name, found in pathways.items()}
    table = pl.DataFrame(rows, schema=SCHEMA, orient="row")
    document = {standing: True, "origins": origins}
    return Dataset(DATASET_KIND, f"builtin:{builtin}", table, document, (note,))
