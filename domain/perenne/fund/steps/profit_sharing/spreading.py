"""Spreading the year's credit over groups whose guarantees and fees differ."""

from perenne.compiled.functions import compiled
from perenne.compiled.lanes import Lanes, anywhere, in_every_lane, ratio, where
from perenne.compiled.records import Records


@compiled
def set_fee_gaps(base: Lanes, promises: Records, pools: Records) -> None:
    """Under a common gross rate. Measured from the mean fee, so the common rate stays a net one."""
    fees = in_every_lane(0.0)
    for number in range(len(pools)):
        fees += promises[number].fee * pools[number].base
    for number in range(len(pools)):
        pools[number].fee_gap = promises[number].fee - ratio(fees, base)


@compiled
def cost_at(rate: Lanes, pools: Records) -> tuple[Lanes, Lanes]:
    """What it costs to credit each group the better of this rate and its own, and the slope."""
    cost = slope = in_every_lane(0.0)
    for number in range(len(pools)):
        base, least = pools[number].base, pools[number].least_rate
        offered = rate - pools[number].fee_gap
        cost += base * max(least, offered)
        slope += where(least < offered, base, 0.0)
    return cost, slope


@compiled
def common_rate(credit: Lanes, base: Lanes, pools: Records) -> Lanes:
    """The rate r at which the sum of reserve times max(own rate, r - fee gap) equals `credit`.

    That sum is convex and piecewise linear, so Newton's method from above ends on the exact
    answer, with at most one step for each group. It never steps back up: over the slope of a
    group that has all but run off, a rounding error would become any rate at all.
    """
    rate, last_slope = ratio(credit, base), in_every_lane(-1.0)
    for _ in range(len(pools) + 1):
        cost, slope = cost_at(rate, pools)
        moves = (cost > credit) & (slope > 0.0) & (slope != last_slope)
        if not anywhere(moves):
            break
        rate -= where(moves, (cost - credit) / slope, 0.0)
        last_slope = slope
    return rate


@compiled
def set_rates(rate: Lanes, reached: Lanes, extra: Lanes, pools: Records) -> None:
    """Each group gets its own rate, the share `reached` of the way up to `rate`, and `extra`."""
    for number in range(len(pools)):
        least, offered = pools[number].least_rate, rate - pools[number].fee_gap
        pools[number].credited_rate = least + reached * max(0.0, offered - least) + extra
