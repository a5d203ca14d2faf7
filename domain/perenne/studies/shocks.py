"""The `shocks` study: equity, carbon, transition, spread, lapse and property shocks."""

import datetime
from collections.abc import Mapping

import polars as pl

from perenne.calibration.history import log as history_log
from perenne.calibration.history.log import Log
from perenne.calibration.history.reader import Reader, Unit
from perenne.calibration.shocks import (
    buildings,
    calibrated,
    carbon,
    equity,
    lapse,
    spread,
    transition,
)
from perenne.calibration.shocks.calibrated import Calibrated
from perenne.calibration.shocks.factor_data import factor_data
from perenne.calibration.shocks.settings import (
    CarbonSettings,
    LapseSettings,
    PropertySettings,
    ShocksSettings,
    SpreadSettings,
)
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.climate import companies, property_sales
from perenne.formats.insurer.assets import holdings
from perenne.formats.insurer.past import lapse_histories
from perenne.formats.insurer.shock_sets import shock_set
from perenne.formats.market import histories
from perenne.messages import Message
from perenne.results import Progress, Result, within
from perenne.solvency.rules.regime import Regime, regime_for
from perenne.solvency.shock_sets import responsible
from perenne.solvency.shock_sets.scaled_charges import Scaler
from perenne.studies.core.kinds import Input, StudyKind

_USUAL_UNITS: dict[str, Unit] = {
    "indices": "price",
    **dict.fromkeys(("returns", "factors", "carbon_factor", "spreads"), "decimal"),
}
_INPUTS = {
    **dict.fromkeys(_USUAL_UNITS, histories.KIND),
    "companies": companies.KIND,
    "lapses": lapse_histories.KIND,
    "property_sales": property_sales.KIND,
    "assets": holdings.KIND,
}
_INPUT_OF = {
    "equity": "indices",
    "carbon": "returns",
    "spread": "spreads",
    "lapse": "lapses",
    "property": "property_sales",
}
_REGULATORY = {
    "equity": "equity_shock_type1",
    "sector": "equity_shock_type1",
    "lapse": "mass_lapse",
    "property": "property_shock",
}
_WITH_TABLES = (
    calibrated, equity, carbon, transition, spread, lapse, buildings, responsible, history_log
)  # fmt: skip


def calculate(
    settings: ShocksSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    _refuse_gaps(settings, inputs)
    regime, log = regime_for(settings.valuation_date or datetime.date.min, settings.regime), Log()
    found = _calibrate(settings, inputs, regime, log, progress)
    progress(0.95, "Shock sets")
    tables = calibrated.tables_of(found)
    if "shock_estimates" in tables:
        sizes = {risk: regime.value(name) for risk, name in _REGULATORY.items()}
        regulatory = pl.col("risk").replace_strict(sizes, default=None, return_dtype=pl.Float64)
        tables["shock_estimates"] = tables["shock_estimates"].with_columns(regulatory=regulatory)
    caveats = [caveat for each in found for caveat in each.caveats]
    result = Result(tables=tables, warnings=caveats, datasets=_shock_sets(found, caveats))
    for each in found:
        result |= each.result
    if "assets" in inputs:
        result |= responsible.responsible_shares(inputs["assets"].table)
    return result | log.result()


def _refuse_gaps(settings: ShocksSettings, inputs: Mapping[str, Dataset]) -> None:
    needs = {role: f"[{key}]" for key, role in _INPUT_OF.items() if getattr(settings, key)}
    for role in _USUAL_UNITS:
        if getattr(settings.units, role):
            needs.setdefault(role, f"units.{role}")
    for role in ("factors", "carbon_factor", "companies"):
        if role in inputs:
            needs.setdefault("returns", f"inputs.{role}")
    faults = [
        Fault(
            "study",
            Message("this input is required with {user}", user=user),
            column=f"inputs.{role}",
        )
        for role, user in needs.items()
        if role not in inputs
    ]
    if not inputs and not needs and not settings.transition:
        cause = Message(
            "give [transition], or one of {names} and assets", names=list(_INPUT_OF.values())
        )
        faults.append(Fault("study", cause, column="inputs"))
    if {"assets", "spreads"} <= inputs.keys() and settings.valuation_date is None:
        cause = Message("this setting is required with inputs.assets and inputs.spreads")
        faults.append(Fault("study", cause, column="valuation_date"))
    if faults:
        raise InputError(*faults)


def _check(settings: ShocksSettings, inputs: Mapping[str, Dataset]) -> None:
    _refuse_gaps(settings, inputs)
    readers = _readers(settings, inputs, Log())
    if "returns" in inputs:
        factor_data(readers, inputs.get("companies"), settings.carbon or CarbonSettings())


def _readers(
    settings: ShocksSettings, inputs: Mapping[str, Dataset], log: Log
) -> dict[str, Reader]:
    end = settings.valuation_date
    return {
        role: Reader.of(
            inputs[role], getattr(settings.units, role), usual, f"units.{role}", log, end
        )
        for role, usual in _USUAL_UNITS.items()
        if role in inputs
    }


def _calibrate(
    settings: ShocksSettings,
    inputs: Mapping[str, Dataset],
    regime: Regime,
    log: Log,
    progress: Progress,
) -> list[Calibrated]:
    """Each runs even if another is refused, so that the user sees every fault."""
    end, readers = settings.valuation_date, _readers(settings, inputs, log)
    faults, found = Faults(), []
    if "indices" in inputs:
        with faults.gathering():
            part = within(progress, 0.0, 0.3)
            found.append(equity.equity_shocks(readers["indices"], settings, regime, part))
    if "returns" in inputs:
        with faults.gathering():
            part = within(progress, 0.3, 0.9)
            found.append(carbon.carbon_shocks(readers, inputs.get("companies"), settings, part))
    if settings.transition:
        with faults.gathering():
            base = regime.value("equity_shock_type1")
            found.append(transition.transition_shocks(settings.transition, base))
    if "spreads" in inputs:
        with faults.gathering():
            scaler = Scaler.of(inputs["assets"], 0.0, regime) if "assets" in inputs else None
            keys = settings.spread or SpreadSettings()
            found.append(spread.spread_shocks(readers["spreads"], keys, scaler))
    if lapses := inputs.get("lapses"):
        with faults.gathering():
            found.append(lapse.lapse_shocks(lapses, settings.lapse or LapseSettings(), end))
    if sales := inputs.get("property_sales"):
        with faults.gathering():
            own = settings.property or PropertySettings()
            found.append(buildings.property_shocks(sales, own, end, log))
    faults.raise_any()
    return found


def _shock_sets(found: list[Calibrated], caveats: list[str]) -> dict[str, Dataset]:
    parts = {
        "calibrated_shocks": [rows for each in found for rows in each.retained],
        "shock_variants": [rows for each in found for rows in each.variants],
    }
    return {
        name: shock_set(name, pl.concat(rows, how="diagonal_relaxed"), caveats)
        for name, rows in parts.items()
        if rows
    }


KIND = StudyKind(
    name="shocks",
    description="Estimate green, brown and sustainability shocks from histories",
    settings=ShocksSettings,
    inputs={role: Input(kind, required=False) for role, kind in _INPUTS.items()},
    calculate=calculate,
    check=_check,
    tables={name: text for part in _WITH_TABLES for name, text in part.TABLES.items()},
    headline=(
        *("equity_shock", "equity_shock_low", "equity_shock_high", "equity_shock_parent"),
        *("symmetric_adjustment", "market_beta", "transition_add_on", "spread_widening"),
        *("mass_lapse_shock", "responsible_share"),
    ),
)
