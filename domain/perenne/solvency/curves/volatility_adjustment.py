"""The size of the volatility adjustment (Directive 2009/138/EC, Art. 77d).

Spreads are decimals. A spread is risk-corrected unless it is said otherwise.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.messages import Message
from perenne.solvency.curves.quotes import Quotes
from perenne.solvency.curves.settings import CurveSettings
from perenne.solvency.rules.regime import Regime, Rules, regime_for

_TOPIC = "volatility_adjustment"


def risk_correction(
    spread: float, long_term_average: float, regime: Regime, *, government: bool
) -> float:
    """The part of a bond's gross spread that pays for its risk (2027 rules, Art. 51).

    `government` is for the central governments and banks of the EEA.
    """
    first, second, third, cap = (
        regime.value(f"va_correction_{'government' if government else 'other'}_{part}")
        for part in ("first", "second", "third", "cap")
    )
    spread, average = max(spread, 0.0), max(long_term_average, 0.0)
    correction = (
        first * min(spread, average)
        + second * min(max(spread - average, 0.0), average)
        + third * max(spread - 2 * average, 0.0)
    )
    return min(correction, cap * average)


def sensitivity_ratio(assets_pvbp: float, best_estimate_pvbp: float) -> float:
    """The credit spread sensitivity ratio (2027 rules, Art. 51a).

    Each argument is the fall in value for one basis point of spread.
    """
    if best_estimate_pvbp <= 0:
        return 1.0
    return min(max(assets_pvbp / best_estimate_pvbp, 0.0), 1.0)


def volatility_adjustment(
    spread: float,
    regime: Regime,
    *,
    ratio: float = 1.0,
    own_spread: float | None = None,
    country_spread: float | None = None,
    country_debt_share: float = 1.0,
) -> float:
    """The adjustment in whole basis points, from the currency's spread.

    The sensitivity `ratio`, `own_spread` and `country_debt_share` belong to the 2027 rules.
    """
    if own_spread is not None and country_spread is not None:
        raise ValueError("the insurer's own spread and the country's add-on exclude each other")
    excess = max((country_spread or 0.0) - regime.value("va_country_multiple") * spread, 0.0)
    if country_spread is None:
        excess = 0.0
    if regime.rules(_TOPIC) == "2026":
        triggered = (country_spread or 0.0) > regime.value("va_country_threshold")
        return round(regime.value("va_application_ratio") * (spread + triggered * excess), 4)
    if own_spread is not None and spread != 0:
        spread *= min(regime.value("va_own_spread_cap"), own_spread / spread)
    weighted = (country_spread or 0.0) * country_debt_share - regime.value("va_macro_start")
    share = min(max(weighted / regime.value("va_macro_range"), 0.0), 1.0)
    return round(regime.value("va_application_ratio") * ratio * (spread + share * excess), 4)


@dataclass(frozen=True)
class Sizing:
    """How a study's adjustment is sized: `given` as it stands, or from the currency's `spread`."""

    regime: Regime
    settings: CurveSettings
    given: float | None = None
    spread: float = 0.0
    warnings: tuple[Finding, ...] = ()

    @property
    def follows_the_insurer(self) -> bool:
        """Whether the size depends on the credit spread sensitivity ratio."""
        return self.given is None and self.regime.rules(_TOPIC) == "2027" and self.spread != 0

    @property
    def notional(self) -> float:
        """The adjustment with which sensitivities are measured."""
        return self.regime.value("va_application_ratio") * self.spread

    def size(self, ratio: float) -> float:
        if self.given is not None:
            return self.given
        return volatility_adjustment(
            self.spread,
            self.regime,
            ratio=ratio,
            own_spread=self.settings.own_risk_corrected_spread,
            country_spread=self.settings.country_risk_corrected_spread,
            country_debt_share=self.settings.country_debt_share or 0.0,
        )


def sizing_of(name: str, quotes: Quotes, regime: Regime, settings: CurveSettings) -> Sizing:
    """The settings come before the curve `name`, and a size under the rules in force first."""
    rules = regime.rules(_TOPIC)
    known, known_rules = quotes.adjustment, quotes.rules
    if settings.volatility_adjustment is not None:
        known, known_rules = settings.volatility_adjustment, regime_for(regime.valuation_date).name
        if known_rules == rules:
            return Sizing(regime, settings, given=known)
    elif known is not None and known_rules == rules == "2026":
        left_out = _country_add_on_left_out(name, known, regime, settings)
        return Sizing(regime, settings, given=known, warnings=tuple(left_out))
    country = settings.country_risk_corrected_spread is not None
    if country and rules == "2027" and settings.country_debt_share is None:
        cause = Message("is required with curve.country_risk_corrected_spread under the 2027 rules")
        raise InputError(Fault("study", cause, column="curve.country_debt_share"))
    relied_on = ["va_application_ratio"]
    if country:
        relied_on += [
            "va_country_threshold",
            "va_country_multiple",
            "va_macro_start",
            "va_macro_range",
        ]
    if settings.own_risk_corrected_spread is not None:
        relied_on.append("va_own_spread_cap")
    warnings = regime.caveats(*relied_on)
    spread = settings.risk_corrected_spread
    if spread is None:
        if known is None:
            cause = Message(
                "is required, or curve.risk_corrected_spread: {name} has no volatility adjustment",
                name=name,
            )
            raise InputError(Fault("study", cause, column="curve.volatility_adjustment"))
        spread = known / _application_ratio(regime, known_rules)
        warnings.append(
            Finding(
                "risk_corrected_spread_missing",
                "serious",
                "The euro's risk-corrected spread under the {rules} rules is missing "
                "(curve.risk_corrected_spread). It is approximated by the {spread:.1f} basis "
                "points behind the adjustment of {known:g} under the {known_rules} rules.",
                about="curve.risk_corrected_spread",
                rules=rules,
                spread=spread * 1e4,
                known=known * 1e4,
                known_rules=known_rules,
            )
        )
    return Sizing(regime, settings, spread=spread, warnings=tuple(warnings))


def _country_add_on_left_out(
    name: str, known: float, regime: Regime, settings: CurveSettings
) -> Iterator[Finding]:
    """R351-6 III. The spreads given may be those of the 2027 rules, so the curve's size stands."""
    spread = known / _application_ratio(regime, "2026")
    size = volatility_adjustment(
        spread, regime, country_spread=settings.country_risk_corrected_spread
    )
    if size > volatility_adjustment(spread, regime):
        yield Finding(
            "country_add_on_not_applied",
            "serious",
            "The volatility adjustment of {name}, {known:g} basis points, is used as it stands. "
            "With curve.country_risk_corrected_spread, the country's add-on would raise it to "
            "{size:g}. Set curve.volatility_adjustment to apply that.",
            about="curve.country_risk_corrected_spread",
            name=name,
            known=known * 1e4,
            size=size * 1e4,
        )


def _application_ratio(regime: Regime, rules: Rules) -> float:
    """The ratio of the law, with which a published adjustment was set: overrides do not count."""
    return regime_for(regime.valuation_date, rules).value("va_application_ratio")
