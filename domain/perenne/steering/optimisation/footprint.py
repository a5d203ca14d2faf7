"""How brown a company's holdings are."""

from collections.abc import Iterator, Mapping

import polars as pl

from perenne.climate.sectors import group_of_label, sectors
from perenne.company.company import Company
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.insurer.assets.holding_columns import IS_CORPORATE_BOND, IS_SHARE
from perenne.messages import Message
from perenne.orsa.climate.cases import sector_codes
from perenne.steering.optimisation.settings import OptimisationSettings

col = pl.col
_VALUE = col("market_value")


def brown_labels(assets: Dataset, aliases: Mapping[str, str]) -> list[str]:
    """The labels of equities that fall in the ACPR's brown sectors."""
    shares = Dataset(assets.kind, assets.name, assets.table.filter(IS_SHARE))
    codes = sector_codes(shares, aliases)
    return [label for label, code in codes.items() if sectors()[code].climate_class == "brown"]


class Footprint:
    """The brown share, as the ORSA gives it, and the mean carbon intensity. Each is measured if it
    is limited, or if its data are given."""

    def __init__(self, settings: OptimisationSettings, inputs: Mapping[str, Dataset]) -> None:
        assets, aliases, limits = inputs["assets"], settings.sector_map, settings.limits
        self._brown = None if limits.brown_share is None else brown_labels(assets, aliases)
        self._intensities: tuple[dict[str, float], dict[str, float]] | None = None
        if given := inputs.get("carbon_intensities"):
            named = col("issuer").is_not_null()
            groups = dict(given.table.filter(~named)["sector", "carbon_intensity"].rows())
            by_label = {
                label: groups[group]
                for label in assets.table["sector"].drop_nulls().unique()
                if (group := group_of_label(label, groups, aliases))
            }
            self._intensities = (
                dict(given.table.filter(named)["issuer", "carbon_intensity"].rows()),
                by_label,
            )
            if self._rated(assets.table)["intensity"].is_null().all():
                cause = Message(
                    "names no issuer or sector of the equities and corporate bonds held"
                )
                raise InputError(Fault(given.name, cause))
        elif limits.carbon_intensity is not None:
            cause = Message("is required by limits.carbon_intensity")
            raise InputError(Fault("study", cause, column="inputs.carbon_intensities"))

    def _rated(self, holdings: pl.DataFrame) -> pl.DataFrame:
        assert self._intensities is not None
        found = (
            col(name).replace_strict(known, default=None, return_dtype=pl.Float64)
            for name, known in zip(("issuer", "sector"), self._intensities, strict=True)
        )
        return holdings.filter(IS_SHARE | IS_CORPORATE_BOND).select(
            _VALUE, intensity=pl.coalesce(found)
        )

    def of(self, company: Company) -> dict[str, float]:
        holdings, found = company.holdings, {}
        if self._brown is not None:
            found["brown_share"] = _mean(
                holdings.filter(IS_SHARE), col("sector").is_in(self._brown)
            )
        if self._intensities is not None:
            found["carbon_intensity"] = _mean(self._rated(holdings).drop_nulls(), col("intensity"))
        return found

    def findings(self, company: Company) -> Iterator[Finding]:
        holdings = company.holdings
        unsorted = _mean(holdings.filter(IS_SHARE), col("sector").is_null())
        if self._brown is not None and unsorted:
            yield Finding(
                "equities_without_sector",
                "note",
                "{share:.1%} of the equities have no sector, and do not count as brown.",
                about="inputs.assets",
                share=unsorted,
            )
        if self._intensities and (
            unrated := _mean(self._rated(holdings), col("intensity").is_null())
        ):
            yield Finding(
                "intensities_missing",
                "note",
                "{share:.1%} of the equities and corporate bonds have no carbon intensity, and are "
                "left out of the mean.",
                about="inputs.carbon_intensities",
                share=unrated,
            )


def _mean(lines: pl.DataFrame, figure: pl.Expr) -> float:
    """By market value. Zero if nothing is held."""
    total = float(lines.select((_VALUE * figure).sum()).item())
    return total / (float(lines["market_value"].sum()) or 1.0)
