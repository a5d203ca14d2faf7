"""A case: the fund with one equity portfolio, one strategy and one granularity of sectors."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from perenne.climate.allocation import with_allocation
from perenne.climate.pathways.pathway import INDEX
from perenne.climate.sectors import OTHER, acpr_sector, portfolio_weights, sectors
from perenne.company.assembly.trades import WITH_ALLOCATION
from perenne.company.assumptions import assumptions_in, with_document
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.insurer.allocations import weights_in
from perenne.formats.insurer.assets.holding_columns import IS_CORPORATE_BOND, IS_SHARE
from perenne.formats.insurer.proposals.trades import in_full, with_amounts_traded
from perenne.formats.reading.tables import row_faults
from perenne.formats.settings import with_values
from perenne.messages import Message, as_message
from perenne.orsa.settings import OrsaSettings, PathSettings

col = pl.col
WHOLE = "all"
"""The one sector of the coarsest granularity."""


class CaseName(NamedTuple):
    portfolio: str = "own"
    strategy: str = "planned"
    granularity: int = 22


@dataclass(frozen=True, eq=False)
class Case:
    """`inputs` are those of a valuation. A label is a name in the sector column of its assets."""

    name: CaseName
    inputs: Mapping[str, Dataset]
    codes: Mapping[str, str]
    """The ACPR sector of each label that the assets had before any was merged."""
    members: Mapping[str, Mapping[str, float]]
    """For each label of equities, the opening value of the labels that it gathers."""

    def weights(self, label: str) -> dict[str, float]:
        """A label's opening values by ACPR sector; equities with no sector count as the index."""
        weights: dict[str, float] = {}
        for member, value in self.members[label].items():
            code = self.codes.get(member, INDEX)
            weights[code] = weights.get(code, 0.0) + value
        return weights

    @property
    def index_weights(self) -> dict[str, float]:
        """The classified equities by ACPR sector, to stand for a market index."""
        weights: dict[str, float] = {}
        for label in self.members:
            for code, value in self.weights(label).items():
                weights[code] = weights.get(code, 0.0) + value
        return {code: value for code, value in weights.items() if code != INDEX} or {OTHER: 1.0}

    def brown_share(self, label: str) -> float:
        weights = self.weights(label)
        brown = (v for c, v in weights.items() if c and sectors()[c].climate_class == "brown")
        return sum(brown) / sum(weights.values())


def sector_codes(assets: Dataset, sector_map: Mapping[str, str]) -> dict[str, str]:
    """The ACPR sector of every label on equities and corporate bonds, or a fault for each."""
    codes, faults = {}, Faults()
    classified = IS_SHARE | IS_CORPORATE_BOND
    for label in assets.table.filter(classified)["sector"].drop_nulls().unique().sort():
        try:
            codes[label] = acpr_sector(sector_map.get(label, label)).code
        except ValueError as error:
            if label in sector_map:
                faults.add(
                    Fault(
                        "study", as_message(error), None, f"sector_map.{label}", sector_map[label]
                    )
                )
            else:
                cause = Message(
                    "{error}; or map it under [sector_map] in the study", error=as_message(error)
                )
                where = classified & (col("sector") == label)
                faults.extend(row_faults(assets.table, assets.name, where, "sector", cause)[:1])
    faults.raise_any()
    return codes


def own_strategy(inputs: Mapping[str, Dataset]) -> str:
    """That of the assumptions, which a plain valuation follows."""
    has_plan = assumptions_in(inputs["assumptions"]).investment.sector_weights
    return "planned" if has_plan else "constant"


def case_names(settings: OrsaSettings, inputs: Mapping[str, Dataset]) -> list[CaseName]:
    """One sector leaves nothing to steer, and a plan of the user's is for their own portfolio."""
    has_plan = own_strategy(inputs) == "planned"
    usual = ("planned" if has_plan and settings.portfolios == ("own",) else "constant",)
    if "planned" in settings.strategies and not has_plan:
        cause = Message("needs assumptions.investment.sector_weights")
        raise InputError(Fault("study", cause, column="strategies", value="planned"))
    lists = (settings.portfolios, settings.strategies or usual, settings.granularities)
    names = [CaseName(*name) for name in dict.fromkeys(itertools.product(*lists))]
    possible = [
        name
        for name in names
        if (name.strategy == "constant" or name.granularity > 1)
        and (name.strategy != "planned" or name.portfolio == "own")
    ]
    if names[0] not in possible:
        cause = Message(
            "cannot come first here: only constant weights go with one sector, and planned ones "
            "need the own portfolio"
        )
        raise InputError(Fault("study", cause, column="strategies", value=names[0].strategy))
    return possible


def case_of(
    name: CaseName, settings: PathSettings, inputs: Mapping[str, Dataset], divestment_years: int = 0
) -> Case:
    """The own portfolio on 22 sectors keeps its labels, so it opens as the plain valuation does."""
    kept, assets = dict(inputs), inputs["assets"]
    allocation = kept.pop("allocation", None)
    if (trades := kept.get("trades")) and (allocation or name.portfolio != "own"):
        raise InputError(WITH_ALLOCATION)
    if allocation and name.portfolio == "own":
        assets = with_allocation(assets, weights_in(allocation), settings.sector_map)
    codes = sector_codes(_as_traded(assets, trades), settings.sector_map)
    if name.portfolio != "own":
        assets = with_allocation(_relabelled(assets, codes), portfolio_weights(name.portfolio))
        codes |= {code: code for code in sectors()}
    values = _values_by_label(_as_traded(assets, trades).table.filter(IS_SHARE))
    merged = {label: _merged(label, codes, name.granularity) for label in values}
    members: dict[str, dict[str, float]] = {}
    for label, value in values.items():
        members.setdefault(merged[label], {})[label] = value
    if name.granularity != 22:
        assets = _relabelled(assets, merged)
        kept |= {"trades": _relabelled(in_full(trades), merged)} if trades else {}
    case = Case(name, kept | {"assets": assets}, codes, members)

    calendar: dict[int, dict[str, float]] = {}
    if name.strategy == "divest":
        calendar = _divestment(case, settings.valuation_date.year, divestment_years)
    elif name.strategy == "planned":
        for year, weights in assumptions_in(
            inputs["assumptions"]
        ).investment.sector_weights.items():
            calendar[year] = {}
            for label, weight in weights.items():
                into = merged.get(label, label)
                calendar[year][into] = calendar[year].get(into, 0.0) + weight
    given = inputs["assumptions"]
    plan = {"investment.sector_weights": {str(year): w for year, w in calendar.items()}}
    assumptions = with_document(given, with_values(given.document, plan), given.name)
    return replace(case, inputs={**case.inputs, "assumptions": assumptions})


def _as_traded(assets: Dataset, trades: Dataset | None) -> Dataset:
    return with_amounts_traded(assets, trades) if trades else assets


def _values_by_label(holdings: pl.DataFrame) -> dict[str, float]:
    values: dict[str, float] = {}
    for label, value in holdings.select(col("sector").fill_null(""), "market_value").rows():
        if value > 0:
            values[label] = values.get(label, 0.0) + value
    return dict(sorted(values.items()))


def _merged(label: str, codes: Mapping[str, str], granularity: int) -> str:
    if granularity == 2:
        return sectors()[codes.get(label, OTHER)].climate_class
    return WHOLE if granularity == 1 else label


def _relabelled(assets: Dataset, labels: Mapping[str, str]) -> Dataset:
    """Bonds keep their sectors."""
    label = (
        col("sector")
        .fill_null("")
        .replace_strict(labels, default=col("sector"), return_dtype=pl.String)
    )
    sector = pl.when(IS_SHARE).then(label).otherwise("sector")
    return replace(assets, table=assets.table.with_columns(sector=sector))


def _divestment(case: Case, opening: int, years: int) -> dict[int, dict[str, float]]:
    """Brown weights fall in equal steps to nothing; neutral ones take their place pro rata."""
    held = _as_traded(case.inputs["assets"], case.inputs.get("trades"))
    values = _values_by_label(held.table.filter(asset_type="equity"))
    neutral = {label: value * (not case.brown_share(label)) for label, value in values.items()}
    if not any(neutral.values()):
        cause = Message("needs some equities outside the brown sectors, to buy in their place")
        raise InputError(Fault("study", cause, column="strategies", value="divest"))
    return {
        year: {label: value / sum(held.values()) for label, value in held.items()}
        for year, held in ((opening, values), (opening + years, neutral))
    }
