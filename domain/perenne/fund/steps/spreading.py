"""Spreading the year's credit over groups whose guarantees differ."""

from perenne.compiled import Records, compiled


@compiled
def cost_at(rate: float, pools: Records, lane: int) -> tuple[float, float]:
    """What it costs to credit each group the better of this rate and its own, and the slope."""
    cost = slope = 0.0
    for number in range(len(pools)):
        base, least = pools[number].base[lane], pools[number].least_rate[lane]
        cost += base * max(least, rate)
        slope += base if least < rate else 0.0
    return cost, slope


@compiled
def common_rate(credit: float, base: float, pools: Records, lane: int) -> float:
    """The rate r at which the sum of reserve times max(own rate, r) equals `credit`.

    That sum is convex and piecewise linear, so Newton's method from above ends on the exact
    answer, with at most one step for each group.
    """
    rate, last_slope = credit / base, -1.0
    for _ in range(len(pools) + 1):
        cost, slope = cost_at(rate, pools, lane)
        if slope == 0.0 or slope == last_slope:
            break
        rate -= (cost - credit) / slope
        last_slope = slope
    return rate


@compiled
def set_rates(rate: float, reached: float, extra: float, pools: Records, lane: int) -> None:
    """Each group gets its own rate, the share `reached` of the way up to `rate`, and `extra`."""
    for number in range(len(pools)):
        least = pools[number].least_rate[lane]
        pools[number].credited_rate[lane] = least + reached * max(0.0, rate - least) + extra
