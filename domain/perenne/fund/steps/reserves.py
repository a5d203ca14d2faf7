"""The capitalisation reserve, the liquidity-risk reserve and the PPE."""

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import LaneArray, Lanes, Mask, in_every_lane, where
from perenne.fund.steps.assets.holdings import unrealised_gains
from perenne.fund.steps.assets.impairment import provide_for_impairment
from perenne.fund.steps.inputs import Rules
from perenne.fund.steps.state import Fund


@inlined
def liquidity_reserve(previous: Lanes, loss: Lanes, speed: float) -> Lanes:
    """Each year adds a share of the net unrealised loss, up to that loss (R343-5)."""
    return min(loss, previous + speed * loss)


@inlined
def deferred_charge(previous: Lanes, allocation: Lanes, loss: Lanes, spreading: float) -> Lanes:
    """It takes each allocation and release, and runs off by a share of the loss (A343-1-3)."""
    return max(0.0, min(loss, previous + allocation - spreading * loss))


@inlined
def update_liquidity_reserve(fund: Fund, rules: Rules) -> None:
    """The loss is net of impairment, and of the gains on the assets' own hedges (R343-5)."""
    sheet = fund.sheet
    loss = max(0.0, -unrealised_gains(fund) - sheet.hedge_gain)
    previous = sheet.liquidity_reserve + sheet.liquidity_deferral
    reserve = liquidity_reserve(previous, loss, rules.liquidity_reserve_speed)
    deferral = in_every_lane(0.0)
    if rules.liquidity_spreading > 0.0:
        allocation, spreading = reserve - previous, rules.liquidity_spreading
        deferral = deferred_charge(sheet.liquidity_deferral, allocation, loss, spreading)
    fund.year.liquidity_charge = reserve - deferral - sheet.liquidity_reserve
    sheet.liquidity_reserve, sheet.liquidity_deferral = reserve - deferral, deferral


@compiled
def update_asset_reserves(fund: Fund, rules: Rules) -> None:
    """Results on the sale of bonds, floating ones apart (R343-14), bypass income as far as the
    reserve lasts. The reserve then gives back their notional tax (A343-3-1)."""
    sheet, year = fund.sheet, fund.year
    result = year.bond_sale_result - year.floating_sale_result
    year.capitalisation_transfer = max(result, -sheet.capitalisation_reserve)
    sheet.capitalisation_reserve += year.capitalisation_transfer * (1.0 - rules.notional_tax)
    if rules.impaired_below > 0.0:
        provide_for_impairment(fund, rules.impaired_below)
    update_liquidity_reserve(fund, rules)


@inlined
def total_ppe(vintages: LaneArray) -> Lanes:
    total = in_every_lane(0.0)
    for age in range(len(vintages)):
        total += vintages[age]
    return total


@compiled
def release_oldest(vintages: LaneArray, amount: Lanes) -> Lanes:
    """Take this much from the PPE, or all there is, and say how much was taken."""
    taken = in_every_lane(0.0)
    for age in range(len(vintages) - 1, -1, -1):
        part = min(vintages[age], max(0.0, amount - taken))
        vintages[age] -= part
        taken += part
    return taken


@compiled
def pass_through(
    vintages: LaneArray, allocation: Lanes, release: Lanes, limit: int, has_policyholders: Mask
) -> Lanes:
    """Allocate, release the oldest, and return what the age limit then forces out (A132-16)."""
    vintages[0] += allocation
    release_oldest(vintages, release)
    forced = where(has_policyholders, vintages[limit], 0.0)
    vintages[limit] -= forced
    return forced


@compiled
def age_vintages(vintages: LaneArray, limit: int) -> None:
    """What could not be credited, for want of contracts, stays at the limit."""
    vintages[limit] += vintages[limit - 1]
    for age in range(limit - 1, 0, -1):
        vintages[age] = vintages[age - 1]
    vintages[0] = 0.0
