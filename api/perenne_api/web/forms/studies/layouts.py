"""What comes first in the form of each kind of study. All the rest stands under "Advanced"."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from perenne.company.settings import FundSettings
from perenne.studies.core.kinds import StudyKind
from perenne_api.web.forms.fields import Field
from perenne_api.web.forms.shapes import shape_of

THEMES = CLOSING, AHEAD, CALIBRATING, OTHERS = (
    "At a closing",
    "Looking ahead",
    "Calibrating",
    "Other studies",
)


@dataclass(frozen=True)
class Layout:
    """`inputs` are the optional ones that come first, and `needs` says which are not optional.

    `parts` are the usual keys, under their headings. `start` is what a blank form holds.
    """

    question: str = ""
    theme: str = OTHERS
    inputs: tuple[str, ...] = ()
    needs: str = ""
    parts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)


_BASIS: dict[str, tuple[str, ...]] = {
    "Basis of the valuation": (
        *("valuation_date", "volatility_adjustment"),
        *("scenarios.count", "scenarios.years"),
    )
}
_STRESSES = "builtin:standard-stresses"

LAYOUTS = {
    "valuation": Layout("What is our solvency ratio?", CLOSING, parts=_BASIS),
    "sensitivities": Layout(
        "How far does the ratio move under stresses and other assumptions?",
        CLOSING,
        parts=_BASIS,
        start={"capital": True},
    ),
    "reverse_stress": Layout(
        "How large a stress would take the ratio down to a limit?",
        CLOSING,
        ("shocks",),
        "Choose a shock set, or else name a climate pathway under Advanced.",
        {"What to look for": ("shock", "target_ratio", "largest_multiple")} | _BASIS,
        {"inputs.shocks": _STRESSES, "shock": "combined_crisis"},
    ),
    "regimes": Layout("What do the 2027 rules do to the ratio?", CLOSING, parts=_BASIS),
    "capital": Layout(
        "What SCR follows from charges that were calculated elsewhere?",
        CLOSING,
        parts={
            "Gross SCR of each module": tuple(
                f"charges.{name}"
                for name in ("market", "default", "life", "health", "non_life", "operational")
            ),
            "Loss absorption and cover": (
                *("charges.adj_tp", "charges.adj_dt", "valuation_date", "own_funds", "mcr"),
            ),
        },
    ),
    "orsa": Layout(
        "Do we stay solvent along our plan, under each climate pathway?",
        AHEAD,
        ("pathways", "new_business"),
        "With no pathways, the illustrative ones are used.",
        {
            "Plan and risk appetite": (
                *("horizon", "years", "limits.solvency_ratio", "plan.constant_balance_sheet"),
                *("risk_premia.equity", "risk_premia.property"),
            ),
            "Capital policy": tuple(f"capital_policy.{k}" for k in ("floor", "target", "ceiling")),
        }
        | _BASIS,
    ),
    "stochastic_orsa": Layout(
        "How likely are we to breach our limits, and does the SCR match our risks?",
        AHEAD,
        ("pathways", "new_business"),
        "With no pathways, the illustrative ones are used.",
        {
            "Real-world paths": ("paths", "horizon", "pathway", "one_year.paths"),
            "Plan and risk appetite": ("limits.solvency_ratio", "plan.constant_balance_sheet"),
            "Capital policy": tuple(f"capital_policy.{k}" for k in ("floor", "target", "ceiling")),
        }
        | _BASIS,
    ),
    "allocation": Layout(
        "How should equities be spread between sectors, within climate limits?",
        AHEAD,
        ("history", "sectors", "shocks", "assets"),
        "Give a history of the sectors' prices, a table of the sectors, or both.",
        {
            "Climate limits": ("limits.brown_cap", "limits.green_floor"),
            "What to look for": (
                *("choice.portfolio", "horizons", "choice.horizon"),
                *("returns.rate", "returns.premium"),
            ),
        },
    ),
    "optimisation": Layout(
        "Which allocation, hedges and profit sharing serve us best, within our limits?",
        AHEAD,
        ("shocks", "derivatives"),
        "Name at least one lever. A limit on a stressed ratio names an event of the shock set.",
        {
            "What to look for": ("aim", "risk_premia.equity", "risk_premia.property"),
            "What may move": tuple(
                f"levers.{name}"
                for name in ("allocation", "sectors", "duration", "hedges", "profit_sharing")
            ),
            "What must hold": tuple(
                f"limits.{name}"
                for name in (
                    "solvency_ratio",
                    "stressed_ratio",
                    "brown_share",
                    "portfolio_turnover",
                )
            ),
        }
        | _BASIS,
        {"inputs.shocks": _STRESSES, "levers.allocation.equity": [0.0, 0.2]},
    ),
    "experience": Layout(
        "Which lapse and mortality laws does our own past support?",
        CALIBRATING,
        ("movements", "policies", "policies_1", "credited_rates", "assumptions"),
        "Give the movements, or the contracts at two year-ends, or the credited rates.",
        {"Observation": ("valuation_date", "years", "weights")},
    ),
    "scenarios": Layout(
        "Are our economic scenarios calibrated, and do they pass their tests?",
        CALIBRATING,
        ("swaptions", "scenarios"),
        "Swaptions calibrate the rates. A scenario set is tested in place of one that is drawn.",
        {
            "Scenarios": (
                *("valuation_date", "scenarios.model", "scenarios.count", "scenarios.years"),
                *("volatility_adjustment", "implied_volatilities"),
            )
        },
    ),
    "mortality": Layout(
        "How do heat and pollution change mortality?",
        CALIBRATING,
        ("deaths", "exposures", "death_probabilities", "temperatures", "emissions"),
        "Give deaths and exposures, or else death probabilities. Temperatures or emissions add "
        "the climate term.",
        {"Population and fit": ("sex", "ages", "years", "fit")},
    ),
    "shocks": Layout(
        "Which shocks do market histories support for green and brown assets?",
        CALIBRATING,
        ("indices", "returns", "factors", "companies", "spreads", "lapses", "property_sales"),
        "Give at least one history: each gives its own shocks. Returns need the factors too.",
        {"Estimation": ("valuation_date", "transition")},
    ),
}


def layout_of(kind: StudyKind[Any]) -> Layout:
    """A kind that has none shows first the single values that are its own."""
    if kind.name in LAYOUTS:
        return LAYOUTS[kind.name]
    of_a_company = issubclass(kind.settings, FundSettings)
    shared = FundSettings.__struct_fields__ if of_a_company else ()
    settings: type = kind.settings
    own = tuple(
        part.name
        for part in shape_of(settings).parts
        if part.name not in shared and part.kind not in ("group", "table", "rows")
    )
    return Layout(parts={"Settings": own} | (_BASIS if of_a_company else {}))


def taken(group: Field, key: str) -> Field:
    """Remove a field from its group, however deep it lies. A group left empty goes too."""
    holder = next(part for part in group.parts if f"{key}.".startswith(f"{part.key}."))
    found = holder if holder.key == key else taken(holder, key)
    if holder is found or not (holder.parts or holder.faults):
        group.parts.remove(holder)
    group.open = bool(group.faults) or any(part.open for part in group.parts)
    return found
