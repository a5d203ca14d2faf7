"""The `[curve]` table of a study."""

from typing import Annotated

from msgspec import Meta

from perenne.formats.settings import Rate, Settings, Share, doc
from perenne.messages import Message

Spread = Annotated[float, Meta(ge=-0.02, le=0.05)]
Tenor = Annotated[int, Meta(ge=1, le=100)]


class CurveSettings(Settings, frozen=True, kw_only=True):
    """What the curve's file does not say, or what should replace it."""

    ufr: Annotated[
        Annotated[float, Meta(ge=0, le=0.1)] | None,
        doc("Ultimate forward rate; by default the curve's own, or EIOPA's for the year"),
    ] = None
    credit_risk_adjustment: Annotated[
        Annotated[float, Meta(ge=0, le=0.01)] | None,
        doc("Deducted from swap rates; by default the curve's own, or 0.001"),
    ] = None
    volatility_adjustment: Annotated[
        Spread | None,
        doc("Its size under the rules of the valuation date; by default the curve's own"),
    ] = None
    long_swap_rates: Annotated[
        dict[Tenor, Rate] | None,
        doc("2027 rules: par swap rates beyond 20 years by tenor, before credit risk adjustment"),
    ] = None
    llfr_weights: Annotated[
        dict[Tenor, Share] | None,
        doc("2027 rules: EIOPA's weights of the last liquid forward rate, by tenor"),
    ] = None
    phase_in: Annotated[
        bool, doc("2027 rules: phase the extrapolation in until 2032, with approval")
    ] = False
    risk_corrected_spread: Annotated[
        Spread | None, doc("The euro's risk-corrected spread, as EIOPA publishes it")
    ] = None
    own_risk_corrected_spread: Annotated[
        Spread | None, doc("2027 rules: that of the insurer's own bonds, with approval")
    ] = None
    country_risk_corrected_spread: Annotated[
        Spread | None, doc("That of the country's portfolio, for its add-on")
    ] = None
    country_debt_share: Annotated[
        Share | None, doc("2027 rules: the share of debt in the assets of the country's insurers")
    ] = None
    credit_spread_sensitivity_ratio: Annotated[
        Share | None, doc("2027 rules: by default measured on the fund")
    ] = None

    def __post_init__(self) -> None:
        if self.llfr_weights is not None and abs(sum(self.llfr_weights.values()) - 1) > 1e-6:
            total = sum(self.llfr_weights.values())
            raise ValueError(Message("llfr_weights add up to {total:g}, not 1", total=total))
        if None not in (self.own_risk_corrected_spread, self.country_risk_corrected_spread):
            raise ValueError(
                Message(
                    "own_risk_corrected_spread and country_risk_corrected_spread exclude each other"
                )
            )
