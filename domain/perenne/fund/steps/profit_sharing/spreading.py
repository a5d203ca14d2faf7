"""Spreading the year's credit over groups whose guarantees, fees and bonuses differ."""

from perenne.compiled.functions import compiled
from perenne.compiled.lanes import Lanes, anywhere, in_every_lane, ratio, where
from perenne.compiled.records import Records


@compiled
def set_gaps(base: Lanes, promises: Records, pools: Records) -> None:
    """Measured from the mean deduction, so that the common rate stays a mean net one."""
    total = in_every_lane(0.0)
    for number in range(len(pools)):
        total += promises[number].deduction * pools[number].base
    for number in range(len(pools)):
        pools[number].gap = promises[number].deduction - ratio(total, base)


@compiled
def cost_at(rate: Lanes, pools: Records) -> tuple[Lanes, Lanes]:
    """What it costs to credit each group the better of this rate and its own, and the slope."""
    cost = slope = in_every_lane(0.0)
    for number in range(len(pools)):
        base, least = pools[number].base, pools[number].least_rate
        offered = rate - pools[number].gap
        cost += base * max(least, offered)
        slope += where(least < offered, base, 0.0)
    return cost, slope


@compiled
def common_rate(credit: Lanes, base: Lanes, pools: Records) -> Lanes:
    """The rate r at which the sum of reserve times max(own rate, r - gap) equals `credit`.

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
        least, offered = pools[number].least_rate, rate - pools[number].gap
        pools[number].credited_rate = least + reached * max(0.0, offered - least) + extra
