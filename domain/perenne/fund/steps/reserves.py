"""The capitalisation reserve, the liquidity-risk reserve and the PPE."""

from perenne.compiled import compiled, inlined
from perenne.fund.steps.holdings import unrealised_gains
from perenne.fund.steps.inputs import Rules
from perenne.fund.steps.state import Fund
from perenne.market.curve import Floats


@inlined
def liquidity_reserve(previous: float, loss: float, speed: float) -> float:
    """Each year adds a share of the net unrealised loss, up to that loss (R343-5)."""
    return min(loss, previous + speed * loss)


@compiled
def update_asset_reserves(fund: Fund, rules: Rules) -> None:
    """Results on bond sales bypass income for as long as the reserve lasts (A343-3)."""
    sheet, year = fund.sheet, fund.year
    after_tax = 1.0 - rules.notional_tax
    moved = max(year.bond_sale_result * after_tax, -sheet.capitalisation_reserve)
    sheet.capitalisation_reserve += moved
    year.capitalisation_transfer = moved / after_tax
    loss = max(0.0, -unrealised_gains(fund))
    reserve = liquidity_reserve(sheet.liquidity_reserve, loss, rules.liquidity_reserve_speed)
    year.liquidity_charge = reserve - sheet.liquidity_reserve
    sheet.liquidity_reserve = reserve


@inlined
def total_ppe(vintages: Floats) -> float:
    total = 0.0
    for age in range(len(vintages)):
        total += vintages[age]
    return total


@compiled
def release_oldest(vintages: Floats, amount: float) -> float:
    """Take this much from the PPE, or all there is, and say how much was taken."""
    taken = 0.0
    for age in range(len(vintages) - 1, -1, -1):
        part = min(vintages[age], max(0.0, amount - taken))
        vintages[age] -= part
        taken += part
    return taken


@compiled
def pass_through(vintages: Floats, allocation: float, release: float, limit: int) -> float:
    """Allocate, release the oldest, and return what the age limit then forces out (A132-16)."""
    vintages[0] += allocation
    release_oldest(vintages, release)
    forced: float = vintages[limit]
    vintages[limit] = 0.0
    return forced


@compiled
def age_vintages(vintages: Floats, limit: int) -> None:
    """What could not be credited, for want of contracts, stays at the limit."""
    vintages[limit] += vintages[limit - 1]
    for age in range(limit - 1, 0, -1):
        vintages[age] = vintages[age - 1]
    vintages[0] = 0.0
