"""From the rows of a pathway table to a complete pathway: what is missing, and what fills it.

Years between two given ones are linear. A variable that a pathway lacks is the baseline's. One that
the baseline lacks too is what the opening market implies, with the study's risk premia.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.climate.pathways.pathway import INDEX, Pathway
from perenne.climate.pathways.variables import ISSUERS, VARIABLES
from perenne.climate.sectors import sectors
from perenne.errors import Fault
from perenne.formats.insurer.assets.holding_columns import ENERGY_CLASSES
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.portfolio.contracts.mortality import AGES

MATURITIES = 100
GAPS = ("elasticity", "property_gap", "rate_shift", "spread_shift", "inflation_shift", "mortality")
"""Variables that are nil at the opening date, whose balance sheet all pathways share."""
LASTING_YEARS = 5
"""A change in mortality is lasting as far as it holds through this many more years."""

_EQUITY_LEVELS = ("equity_return", "equity_index", "value_added")
_PROPERTY_LEVELS = ("property_return", "property_index")
_DESCRIPTIVE = ("warming", "physical_risk")


@dataclass(frozen=True, eq=False)
class OpeningMarket:
    """What a pathway starts from. Yields are income over value, as the fund takes them."""

    year: int
    curve: Curve
    long_end: Floats
    """By maturity: what the swap market's rates add to `curve` where that is extrapolated."""
    inflation: float
    dividend_yield: float
    rental_yield: float
    equity_premium: float = 0.0
    property_premium: float = 0.0

    def forward_rates(self, years: int) -> Floats:
        """(years, maturities): the spot rates that the curve implies at each later year-end."""
        starts, terms = np.arange(1.0, years + 1)[:, None], np.arange(1.0, MATURITIES + 1)
        growth = self.curve.discount(starts) / self.curve.discount(starts + terms)
        rates: Floats = growth ** (1 / terms) - 1
        return rates


@dataclass(frozen=True, eq=False)
class Series:
    years: Floats
    values: Floats


Given = Mapping[str, Mapping[str, Series]]
"""One pathway's series, by variable and key."""


def series_in(rows: pl.DataFrame) -> Given:
    given: dict[str, dict[str, Series]] = {}
    for (variable, key), part in (
        rows.sort("year").partition_by("variable", "key", as_dict=True).items()
    ):
        years = part["year"].to_numpy().astype(np.float64)
        given.setdefault(variable, {})[key] = Series(years, part["value"].to_numpy())
    return given


def series_faults(given: Given, name: str, source: str, horizon: int) -> Iterator[Fault]:
    """Nothing is extrapolated beyond its last year, and no price is given in two ways."""
    for variable, by_key in sorted(given.items()):
        if variable in _DESCRIPTIVE:
            continue
        if short := {key: s for key, s in sorted(by_key.items()) if s.years[-1] < horizon}:
            keys = f" ({', '.join(key or 'blank key' for key in short)})" * (list(short) != [""])
            years = min(short.values(), key=lambda series: series.years[-1]).years
            cause = Message(
                "ends before the horizon of {horizon}: {variable}{keys} runs from {first:.0f} to "
                "{last:.0f}; extend it, or set horizon = {last:.0f}",
                horizon=horizon,
                variable=variable,
                keys=keys,
                first=years[0],
                last=years[-1],
            )
            yield Fault(source, cause, column="pathway", value=name)
        if VARIABLES[variable].key in ("age", "maturity") and "" in by_key and len(by_key) > 1:
            cause = Message(
                "gives {variable} both with and without a key; give one or the other",
                variable=variable,
            )
            yield Fault(source, cause, column="pathway", value=name)
        is_level = VARIABLES[variable].most > 100
        if is_level and any(len(series.years) < 2 for series in by_key.values()):
            yield Fault(
                source,
                Message("needs two years of {variable} at least", variable=variable),
                None,
                "pathway",
                name,
            )
    for levels in (_EQUITY_LEVELS[:2], _PROPERTY_LEVELS):
        if set.intersection(*(set(given.get(variable, ())) for variable in levels)):
            cause = Message("gives both {names:and} for the same assets; keep one", names=levels)
            yield Fault(source, cause, column="pathway", value=name)


class _Filler:
    """`layers` are the pathway's series, then the baseline's."""

    def __init__(self, layers: Sequence[Given], market: OpeningMarket, horizon: int) -> None:
        self.layers, self.market = layers, market
        self.years: Floats = np.arange(market.year + 1.0, horizon + 1)
        level = self.find(["inflation"], [""])
        usual = np.full(len(self.years), market.inflation)
        self.inflation = self.rate(level[1]) if level else usual

    def find(self, variables: Sequence[str], keys: Sequence[str]) -> tuple[str, Series] | None:
        found = (
            (variable, layer[variable][key])
            for layer in self.layers
            for key in keys
            for variable in variables
            if key in layer.get(variable, ())
        )
        return next(found, None)

    def rate(self, series: Series) -> Floats:
        """Flat before its first year."""
        return np.asarray(np.interp(self.years, series.years, series.values))

    def level(self, series: Series) -> Floats:
        """From the opening year on. Before its first year it grows as in its first interval."""
        years, (first, second) = np.append(self.market.year, self.years), series.years[:2]
        pace = (series.values[1] / series.values[0]) ** (1 / (second - first))
        earlier: Floats = pace ** np.minimum(years - first, 0.0)
        return np.asarray(np.interp(years, series.years, series.values) * earlier)

    def from_opening(self, series: Series, start: float = 0.0) -> Floats:
        """Linear from `start` at the opening date to the first later year that is given."""
        later = series.years > self.market.year
        years = np.append(self.market.year, series.years[later])
        return np.asarray(np.interp(self.years, years, np.append(start, series.values[later])))

    def gap(self, variable: str, keys: Sequence[str]) -> Floats:
        found = self.find([variable], keys)
        return self.from_opening(found[1]) if found else np.zeros(len(self.years))

    def returns(
        self, levels: Sequence[str], gap: str, keys: Sequence[str], income: float
    ) -> Floats:
        """Total return factors. An index is one of prices, on top of which income is earned.

        A gap is one in prices of the day, so a shift in inflation does not come on top of it.
        """
        found = self.find(levels, keys)
        if found is None:
            growth = self.market.curve.discount(np.arange(len(self.years) + 1))
            is_property = levels == _PROPERTY_LEVELS
            premium = self.market.property_premium if is_property else self.market.equity_premium
            factors = growth[:-1] / growth[1:] + premium
        elif found[0].endswith("_return"):
            factors = 1 + self.rate(found[1])
        else:
            level = self.level(found[1])
            prices = 1 + self.inflation if found[0] == "value_added" else 1.0
            factors = level[1:] / level[:-1] * prices / (1 - income)
        moved = 1 + np.append(0.0, self.gap(gap, keys))
        total: Floats = factors * (moved[1:] / moved[:-1])
        return total

    def surface(
        self, variable: str, axis: Floats, by_year: Callable[[Series], Floats]
    ) -> Floats | None:
        """(years, axis): linear between the keys and flat outside; a blank key is for all."""
        by_key = next((layer[variable] for layer in self.layers if variable in layer), None)
        if by_key is None:
            return None
        points = sorted((float(key or 0), key) for key in by_key)
        values = np.array([by_year(by_key[key]) for _, key in points]).T
        return np.array([np.interp(axis, [place for place, _ in points], row) for row in values])

    def rates(self) -> Floats:
        maturities, market = np.arange(1.0, MATURITIES + 1), self.market
        given = self.surface("spot_rate", maturities, self.from_opening)
        if given is None:
            rates = market.forward_rates(len(self.years)) + market.long_end
        else:
            left = self.surface("spot_rate", maturities, self._opening_weight)
            assert left is not None
            rates = given + left * (market.curve.spot[:MATURITIES] + market.long_end)
        shift = self.surface("rate_shift", maturities, self.from_opening)
        return rates if shift is None else rates + shift

    def _opening_weight(self, series: Series) -> Floats:
        return self.from_opening(Series(series.years, 0 * series.values), 1.0)

    def beyond_market(self, energy_class: str) -> Floats:
        """A class's own gap takes the place of the property market's."""
        own, market = (self.gap("property_gap", keys) for keys in ([energy_class, ""], [""]))
        level = np.append(1.0, (1 + own) / (1 + market))
        factors: Floats = level[1:] / level[:-1]
        return factors

    def has_index(self) -> bool:
        """Whether whatever is given by sector is given for the whole market too."""
        for variables in (_EQUITY_LEVELS, ("elasticity",)):
            for layer in self.layers:
                keys = {key for variable in variables for key in layer.get(variable, ())}
                if keys and INDEX not in keys:
                    return False
                if keys:
                    break
        return True


def _mortality(
    layers: Sequence[Given], market: OpeningMarket, horizon: int
) -> tuple[Floats, Floats]:
    """(years, ages): each year's change in death rates, and the part of it that lasts."""
    fill = _Filler(layers, market, horizon + LASTING_YEARS)
    changes = fill.surface("mortality", np.arange(float(AGES)), fill.from_opening)
    if changes is None:
        changes = np.zeros((len(fill.years), AGES))
    ahead = np.lib.stride_tricks.sliding_window_view(changes, LASTING_YEARS + 1, axis=0)
    return ahead[..., 0].copy(), np.clip(0.0, ahead.min(axis=-1), ahead.max(axis=-1))


def filled(name: str, own: Given, baseline: Given, market: OpeningMarket, horizon: int) -> Pathway:
    """The series must be free of `series_faults`."""
    fill = _Filler([own, baseline], market, horizon)
    codes = [*sectors(), *[INDEX] * fill.has_index()]
    mortality, lasting_mortality = _mortality(fill.layers, market, horizon)
    added = {code: fill.find(["value_added"], [code, INDEX]) for code in codes}
    levels = {code: fill.level(found[1]) for code, found in added.items() if found}
    declared = own.get("physical_risk", {}).get("")
    deaths = any(series.values.any() for series in own.get("mortality", {}).values())
    return Pathway(
        name,
        equities={
            code: fill.returns(_EQUITY_LEVELS, "elasticity", [code, INDEX], market.dividend_yield)
            for code in codes
        },
        real_estate=fill.returns(_PROPERTY_LEVELS, "property_gap", [""], market.rental_yield),
        rates=fill.rates(),
        spreads={key: fill.gap("spread_shift", [key, ""]) for key in ISSUERS}
        | {code: fill.gap("spread_shift", [code, "corporate", ""]) for code in sectors()},
        inflation=fill.inflation + fill.gap("inflation_shift", [""]),
        mortality=mortality,
        lasting_mortality=lasting_mortality,
        value_added={code: 100 * level[1:] / level[0] for code, level in levels.items()},
        warming=float(own["warming"][""].values[-1]) if "warming" in own else None,
        physical_risk=deaths or bool(declared and declared.values.any()),
        energy_classes={name: fill.beyond_market(name) for name in ENERGY_CLASSES},
    )


def last_equity_year(own: Given, baseline: Given, latest: int) -> int:
    """How far the two give everything that moves equities, up to the year `latest`."""
    ends = [
        int(series.years[-1])
        for layer in (own, baseline)
        for variable in (*_EQUITY_LEVELS, "elasticity", "inflation")
        for series in layer.get(variable, {}).values()
    ]
    return min([latest, *ends])


def sectors_left_out(own: Given, baseline: Given, held: Sequence[str]) -> dict[str, list[str]]:
    """By variable: the sectors held that a table by sector passes over, with nothing for them."""
    found = {}
    for variables in (_EQUITY_LEVELS, ("elasticity",)):
        given = [
            (name, layer[name]) for layer in (own, baseline) for name in variables if name in layer
        ]
        keys = {key for _, by_key in given for key in by_key}
        if keys and INDEX not in keys and (missing := sorted(set(held) - keys)):
            found[given[0][0]] = missing
    return found


def opening_gaps(own: Given, year: int) -> list[str]:
    """The gaps that the pathway has opened by the opening date."""
    return [
        variable
        for variable in GAPS
        if any(
            series.years[0] <= year and abs(np.interp(year, series.years, series.values)) > 1e-9
            for series in own.get(variable, {}).values()
        )
    ]
