"""How mortality responds to the index Z: ln mu(x, t) moves by d(x) (u Z(t) + v Z(t - 1)).

A negative v is harvesting: a bad year takes frail lives that would have ended in the next.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.bootstrap import blocks
from perenne.calibration.mortality.climate.attribution import Attribution
from perenne.calibration.mortality.climate.index import Index
from perenne.calibration.mortality.history import History, Integers, spans
from perenne.calibration.mortality.settings import ClimateSettings
from perenne.errors import Fault, InputError
from perenne.messages import Message

PEAK_WEIGHT = 10
BLOCK = 4
"""Years are resampled in runs: one year's change tends to undo the last one's."""

_HARVESTS = np.linspace(0, -1, 201)


@dataclass(frozen=True, eq=False)
class Response:
    """`d` is by group of ages, for one standard deviation of the index."""

    d: Floats
    u: float
    v: float

    def effect(self, index: Floats) -> Floats:
        """For each year of `index` but its first."""
        return self.u * index[1:] + self.v * index[:-1]


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a response is estimated from.

    `groups` are the first and last ages that share a sensitivity. `log_rates` are (rows, years),
    where a row is a group or, in variant M2, an age; `group_of` maps rows to groups. `index` starts
    a year before them. `attributed` rates and their `weights` are (groups, years).
    """

    settings: ClimateSettings
    groups: list[tuple[int, int]]
    group_of: Integers
    log_rates: Floats
    levels: Floats
    index: Floats
    attributed: Floats | None
    weights: Floats


def age_classes(ages: Integers, starts: tuple[int, ...]) -> list[tuple[int, int]]:
    first, last = int(ages[0]), int(ages[-1])
    edges = [first, *(start for start in starts if first < start <= last), last + 1]
    return [(low, high - 1) for low, high in pairwise(edges)]


def peak_weights(rates: Floats) -> Floats:
    """(rows, years): the ratio to the year before, times ten where both neighbours are lower."""
    weights = np.ones_like(rates)
    weights[:, 1:] = rates[:, 1:] / rates[:, :-1]
    middle = rates[:, 1:-1]
    weights[:, 1:-1] *= np.where((middle > rates[:, :-2]) & (middle > rates[:, 2:]), PEAK_WEIGHT, 1)
    return weights


def gather_evidence(
    history: History, index: Floats, attribution: Attribution | None, settings: ClimateSettings
) -> Evidence:
    ages = history.ages
    single = settings.variant.startswith("M3")
    groups = age_classes(ages, tuple(ages.tolist()) if single else settings.class_starts)
    members = np.array([(ages >= first) & (ages <= last) for first, last in groups], dtype=float)
    exposures = members @ history.exposures
    grouped = replace(history, deaths=members @ history.deaths, exposures=exposures).log_rates
    by_age = settings.variant == "M2"
    log_rates = history.log_rates if by_age else grouped
    empty = np.isnan(log_rates).any(axis=1)
    if empty.any():
        starts = ages if by_age else np.array(groups)[:, 0]
        cause = Message(
            "needs deaths in every year from the ages {span}; narrow the ages",
            span=spans(starts[empty]),
        )
        raise InputError(Fault("study", cause, None, "climate.variant", settings.variant))
    literal = settings.calibration == "literal"
    attributed, weights = None, np.ones_like(grouped)
    if literal or settings.variant == "M3-V1":
        attributed = members @ (_positive_rates(attribution) * history.exposures) / exposures
        weights = weights if settings.variant == "M3-V2" else peak_weights(attributed)
    group_of = members.argmax(axis=0) if by_age else np.arange(len(groups))
    levels = grouped.mean(axis=1)
    return Evidence(settings, groups, group_of, log_rates, levels, index, attributed, weights)


def _positive_rates(attribution: Attribution | None) -> Floats:
    if attribution is None or attribution.by_age is None:
        cause = Message(
            "the literal calibration and variant M3-V1 need attributed deaths by age band"
        )
        raise InputError(Fault("study", cause, column="inputs.attributed_deaths"))
    if (attribution.by_age <= 0).any():
        raise InputError(
            Fault(
                attribution.source,
                Message(
                    "has rates of 0 or less; the literal calibration and variant M3-V1 need them "
                    "above 0"
                ),
            )
        )
    return attribution.by_age


def estimate(evidence: Evidence, index: Index) -> Response:
    if evidence.settings.calibration == "literal":
        return _literal(evidence, index, np.arange(evidence.log_rates.shape[1]))
    return _on_changes(evidence, np.diff(evidence.log_rates), evidence.index)[0]


def resampled(evidence: Evidence, index: Index, random: np.random.Generator) -> Response:
    """One bootstrap draw: of the regression's residuals or, if literal, of whole years."""
    years = evidence.log_rates.shape[1]
    if evidence.settings.calibration == "literal":
        return _literal(evidence, index, blocks(years, BLOCK, random))
    changes = np.diff(evidence.log_rates)
    residuals = _on_changes(evidence, changes, evidence.index)[1]
    # The drift, d and v take about three degrees of freedom from the residuals.
    drawn = residuals[:, blocks(years - 1, BLOCK, random)] * np.sqrt((years - 1) / (years - 4))
    return _on_changes(evidence, changes - residuals + drawn, evidence.index)[0]


def p_value(evidence: Evidence, random: np.random.Generator, permutations: int = 999) -> float:
    """How often an unrelated index explains as much of the yearly changes in mortality.

    Each such index has the real one's trend and persistence, and its innovations in another order.
    The search for v is repeated on each, so the test allows for it.
    """
    changes = np.diff(evidence.log_rates)
    variances = np.maximum(changes.var(axis=1), 1e-300)

    def explained(index: Floats) -> float:
        return float(-(_on_changes(evidence, changes, index)[1].var(axis=1) / variances).sum())

    time = np.arange(len(evidence.index))
    trend = np.polyval(np.polyfit(time, evidence.index, 1), time)
    cycle = evidence.index - trend
    persistence = np.clip(cycle[1:] @ cycle[:-1] / max(cycle @ cycle, 1e-300), 0, 1)
    innovations = np.append(cycle[0], cycle[1:] - persistence * cycle[:-1])
    memory = np.tril(persistence ** np.abs(time[:, None] - time))
    observed = explained(evidence.index)
    others = (trend + memory @ random.permutation(innovations) for _ in range(permutations))
    return (1 + sum(explained(index) >= observed - 1e-12 for index in others)) / (1 + permutations)


def by_age(evidence: Evidence, d: Floats, ages: Integers) -> Floats:
    """Each group's sensitivity on its ages: as steps, or linear between the groups' midpoints."""
    bounds = np.array(evidence.groups)
    if evidence.settings.extension == "linear":
        return np.asarray(np.interp(ages, bounds.mean(axis=1), d))
    return d[np.searchsorted(bounds[:, 0], ages, side="right") - 1]


def _on_changes(evidence: Evidence, changes: Floats, index: Floats) -> tuple[Response, Floats]:
    """Δ ln mu = drift + d Δ(Z(t) + v Z(t - 1)) + residual, with v searched in [-1, 0].

    A group's rows share d and each keeps its drift. Also gives the residuals.
    """
    weights = evidence.weights[evidence.group_of, 1:] ** 2
    weights /= weights.sum(axis=1, keepdims=True)

    def centred(series: Floats) -> Floats:
        return np.asarray(series - (weights * series).sum(axis=1, keepdims=True))

    def product(first: Floats, second: Floats) -> Floats:
        return np.bincount(evidence.group_of, (weights * first * second).sum(axis=1)).astype(float)

    steps = np.diff(index)
    moves, now, before = centred(changes), centred(steps[1:]), centred(steps[:-1])
    v = (_HARVESTS if evidence.settings.harvesting else _HARVESTS[:1])[:, None]
    cross = product(moves, now) + v * product(moves, before)
    spread = product(now, now) + 2 * v * product(now, before) + v**2 * product(before, before)
    slopes = np.divide(cross, spread, np.zeros_like(cross), where=spread > 1e-18)
    best = (slopes * cross).sum(axis=1).argmax()
    response = Response(slopes[best], 1.0, float(v[best, 0]))
    return response, moves - response.d[evidence.group_of, None] * (now + response.v * before)


def _literal(evidence: Evidence, index: Index, years: Integers) -> Response:
    """Germain's steps as printed, with C = c0 + G in deaths per person.

    d minimises sum [w (ln m - a - d C)]², for the attributed rates m; then u and v minimise
    sum (ln mu - a - d (c0 + u G(t) + v G(t - 1)))². As m is below mu, every d is negative.
    """
    assert evidence.attributed is not None
    assert index.regression is not None
    intercept = index.regression.coefficients[0]
    combined = index.mean + index.deviation * evidence.index
    now, before = combined[1:][years], combined[:-1][years]
    squares, level = evidence.weights[:, years] ** 2, intercept + now
    gaps = np.log(evidence.attributed[:, years]) - evidence.levels[:, None]
    d = (squares * gaps) @ level / (squares @ level**2)
    rows = d[evidence.group_of, None]
    centred = evidence.log_rates - evidence.log_rates.mean(axis=1, keepdims=True)
    design = np.column_stack([(rows * now).ravel(), (rows * before).ravel()])
    u, v = 1.0, 0.0
    if evidence.settings.harvesting:
        u, v = np.linalg.lstsq(design, (centred[:, years] - rows * intercept).ravel())[0]
    return Response(d * index.deviation, float(u), float(v))
