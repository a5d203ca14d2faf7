"""What yearly steps leave out.

Only those who stay for a whole step switch, pay a premium or pay for a floor in it, and a floor is
measured at the step's closing prices. A flow f is so summed at the ends of steps of length h, which
falls short of its integral by about (f(start) - f(end)) h / 2. Deaths come before surrenders.
"""

import numpy as np

from perenne.arrays import Floats
from perenne.company.valued.fund import ValuedFund
from perenne.fund.projection import COMPONENTS
from perenne.portfolio.contracts.products import Product
from perenne.portfolio.contracts.terms import held, term_of


def _rates(product: Product) -> dict[str, float]:
    """The insurer's yearly margin on each euro of these amounts."""
    on_switch = product.switch_loading - product.switch_expense
    on_premium = product.premium_loading - product.premium_commission - product.premium_expense
    return {
        "euro_reserve": product.switch_to_unit_linked * on_switch,
        "unit_linked_reserve": product.switch_to_euro * on_switch,
        "premium": on_premium * (product.premium_years > 0),
        "covered": product.floor_charge,
        "at_risk": product.floor_risk_charge,
    }


def _amounts(valued: ValuedFund, name: str) -> Floats:
    lines = valued.model.fund.lines
    if name not in ("covered", "at_risk"):
        return term_of(lines, name).fill_null(0.0).to_numpy()
    units = lines["unit_linked_reserve"].to_numpy()
    death, maturity = (_amounts(valued, n) for n in ("death_floor", "maturity_floor"))
    amounts: Floats = (
        units * (death + maturity > 0) if name == "covered" else np.maximum(0.0, death - units)
    )
    return amounts


def _margins(valued: ValuedFund) -> float:
    """The fall, over the projection, of the yearly margin that stayers bring."""
    fund, fall = valued.model.fund, 0.0
    products = list(fund.assumptions.products.values())
    rates = [_rates(product) for product in products]
    for name in rates[0] if rates else ():
        rate = np.array([each[name] for each in rates])
        if name == "premium" and rate.any():
            # The end of the contract boundary is no fall: only exits within it are.
            staying = 1 - _first_year_rate(valued, "deaths", "surrenders")
            rate *= 1 - staying ** np.array([each.premium_years for each in products])
        if rate.any():
            fall += float(rate[fund.lines["product_code"].to_numpy()] @ _amounts(valued, name))
    return fall


def _first_year_rate(valued: ValuedFund, *exits: str) -> float:
    """The share of the opening reserves that these exits take."""
    first = valued.cash_flows.filter(year=1)
    leaving = sum(float(first[name].sum()) for name in exits)
    return min(1.0, leaving / (sum(valued.books.reserves.values()) or np.inf))


def _floor_claims(valued: ValuedFund) -> float:
    """Twice the error on them. Those who surrender are covered for their whole last year, and a
    floor that is in the money is discounted for too long."""
    model = valued.model
    if not held(model.fund.lines, ["death_floor"]):
        return 0.0
    claims = float(model.base.explained.deflated[:, :, COMPONENTS.index("floor_benefits")].sum())
    floors, units = (_amounts(valued, name) for name in ("death_floor", "unit_linked_reserve"))
    deaths = float(valued.cash_flows.filter(segment="unit_linked")["deaths"].sum())
    dying = min(1.0, deaths / (float(np.maximum(floors, units).sum()) or np.inf))
    interest = dying * float(floors @ (floors > units)) * float(model.basic.spot[0])
    return claims * _first_year_rate(valued, "surrenders") - interest


def missed_margin(valued: ValuedFund) -> float:
    """About how much yearly steps add to the best estimate, before any of it is shared."""
    return (_margins(valued) + _floor_claims(valued)) / 2
