"""Barriers watched on fixings, by backward induction over the true dates.

The function carried back is W = (the barrier leg - its rebate at the hit), discounted to today, just after a fixing.
It is 0 past a barrier, so with D the discount factor and R that rebate, one period takes it to

    W_i(x) = E[W_i+1(x + step)] + R (D_i+1 - D_i).

The induction starts from a formula for the last period, or from `modes` for nearly all the periods at once. The first
period can have its own grid, so it may be of any length, and spot may be past the barrier. Dates count from 0, which
is today. `times` lists uneven fixings, and is empty for even ones. Times are those of variance. `lags` says how much
later each fixing is on the calendar, if it has a date: the forward has grown for that much longer.
"""

from math import ceil, exp, expm1, inf, log, nan, pi, sqrt
from typing import Any

import numpy as np
from numpy import uint64

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled, inner
from barrierdesk.dates.schedules import SAME_TIME
from barrierdesk.methods.black_scholes import closed_form
from barrierdesk.methods.black_scholes.closed_form import NOTHING, ROOT_TWO_PI, Value, drift_to, plus, probability
from barrierdesk.methods.black_scholes.end_rule import END_LENGTH, END_NODES, end_rule
from barrierdesk.methods.black_scholes.modes import HIGHEST_WAVE, LAYER_DEPTH, decay, value_at_spot, value_by_modes
from barrierdesk.methods.black_scholes.option import Terms

SPACING = 0.7  # between nodes, in standard deviations of one period
REACH = 6.4  # the standard deviations to expiry that a corridor covers. A path leaves it with probability 2e-10
STEP_REACH = 7.2  # those of one step, and of one date's grid
CUT_OFF = 20.0  # modes that are damped below exp(-20) are left out
MOST_GROWTH = 22.0  # the modes' rounding may grow by exp(22) on its way to gamma
STRONGEST_DRIFT = 10.0  # in standard deviations to expiry. Beyond it the grids follow the forward
MOST_WEIGHTS = 2e7  # in one step: 160 MB
MOST_WORK = 2e10  # weights in all the steps: a few seconds
NEW_WEIGHT = 8  # the work of finding a weight, over that of using it again
FEW_DATES = 32  # so many are quick to step through
MOST_LAG = 0.1  # the carry over a lag that the modes can follow, in deviations of one period. Their error is its cube
MOST_TILT = 6.0  # of the logarithm of Girsanov's factor across a corridor, which magnifies that error
LANES = 8
SHIFT = 0.5826  # deviations of one period, by which fixings seem to move a barrier out
_END_NODES, _END_WEIGHTS = end_rule()


@compiled
def barrier_leg(option: Terms, times: Floats, lags: Floats, held: float, tilt: float, spacing: float) -> Value:
    """The part of the value that depends on the barrier, or NaN if the fixings are too close together.

    `tilt` is added to the yearly drift for the first `held` years. It leaves the grids as they are, so that their
    error cancels in the hedge. A `spacing` other than SPACING steps through every date, as a check.
    """
    lower, upper = _corridor(option, option.expiry, REACH)
    last = len(times) - (times[-1] >= option.expiry - SAME_TIME) if len(times) else int(option.fixings) - 1
    if last == 0 or (option.log_lower < lower and upper < option.log_upper):
        value = _last_period(option, times, drift_to(option, option.expiry) + tilt * held, option.expiry)
        return value[0] + option.rebate_at_hit * exp(-option.rate * option.expiry), value[1], value[2]
    first = _time(option, times, 1)
    paid = (option.rebate_at_hit * exp(-option.rate * (first + _lag(lags, 1, last))), 0.0, 0.0)
    date, highest = last, 0.0
    if not len(times) and spacing == SPACING and _modes_can_follow(option, lags, upper - lower):
        date, highest = _start_of_modes(option, lower, upper, held, last)
        if highest and len(lags):
            date, highest = max(date, 2), HIGHEST_WAVE  # a moving barrier stirs up every wave. Steps damp the shortest
    if highest and date == 1 and not held and _needs_no_grid(option):
        return plus(paid, 1.0, value_at_spot(option, lower, upper, highest, lags))
    start = (lower, upper, date, highest, last)
    return plus(paid, 1.0, _by_induction(option, times, lags, held, tilt, spacing, start))


@compiled
def _by_induction(
    option: Terms, times: Floats, lags: Floats, held: float, tilt: float, spacing: float, begins: Any
) -> Value:
    """W today, from the modes on some date, or if their highest wave is 0, from the last period's formula."""
    lower, upper, date, highest, last = begins
    first, carry = _time(option, times, 1), option.rate - option.dividend
    if not highest:
        lower, upper = option.log_lower, option.log_upper
    # The nodes are log returns, less their mean if the grids follow the forward. Otherwise the dates share one grid.
    moving = len(times) > 0 or abs(drift_to(option, 1.0)) * sqrt(option.expiry) > STRONGEST_DRIFT * option.vol
    for lag in lags:
        moving = moving or abs(carry * lag) > option.vol * sqrt(option.fixing_gap)
    frame, frame_carry = (drift_to(option, 1.0), carry) if moving else (0.0, 0.0)
    drift = drift_to(option, 1.0) - frame
    span = _corridor(option, _time(option, times, date), STEP_REACH)
    start = date
    nodes = weights = values = kernel = np.empty(0)
    firsts, shift = np.empty(0, np.int64), nan
    spare, spare_shift = (firsts, kernel), inf  # weekdays and weekends take turns, and each keeps its weights
    while date:
        time = _time(option, times, date)
        before, after = time - _time(option, times, date - 1), _time(option, times, date + 1) - time
        lag = _lag(lags, date, last)
        later_nodes, later_values, later_shift = nodes, values, shift
        for i in range(len(weights)):
            later_values[i] *= weights[i]
        shift = drift * after + tilt * min(max(held - time, 0.0), after)
        shift += (carry - frame_carry) * (_lag(lags, date + 1, last) - lag)
        is_new = moving or date in (1, start)
        if is_new:
            low, high = span
            if moving or date == 1:
                deviation = option.vol * sqrt(time)
                low, high = drift * time - STEP_REACH * deviation, drift * time + (STEP_REACH + deviation) * deviation
            origin = frame * time + frame_carry * lag
            low, high = max(low, lower - origin), min(high, upper - origin)
            period = 1 / (2 / before + 1 / after) if date == 1 else min(before, after)
            size = max(high - low, 0.0) / (spacing * option.vol * sqrt(period))
            step_size = size * min(len(later_nodes), 2 * STEP_REACH * sqrt(after / period) / spacing)
            if max(step_size, size * 100) > MOST_WEIGHTS:
                return nan, nan, nan
            nodes, weights = _grid(low, high, size)
        values = np.empty(len(nodes))
        if date < start:
            same_shift = 1e-12 * option.vol * sqrt(after)
            if date < start - 1 and abs(shift - later_shift) > same_shift:
                (firsts, kernel), spare = spare, (firsts, kernel)
                later_shift, spare_shift = spare_shift, later_shift
            if is_new or date == start - 1 or abs(shift - later_shift) > same_shift:
                firsts, kernel = _step(nodes, shift, option.vol * sqrt(after), later_nodes)
                if len(kernel) * date * (NEW_WEIGHT if moving else 1) > MOST_WORK:
                    return nan, nan, nan
            _apply(firsts, kernel, later_values, values)
        elif highest:
            value_by_modes(option, lower, upper, last + 1 - date, highest, lags[date - 1 :], nodes, values)
        else:
            for i in range(len(nodes)):
                values[i] = _last_period(option, times, nodes[i] + frame * option.expiry + shift, after)[0]
        if option.rebate_at_hit and (date < start or not highest):
            wait = after + _lag(lags, date + 1, last) - lag
            values += option.rebate_at_hit * exp(-option.rate * (time + lag)) * expm1(-option.rate * wait)
        date -= 1

    # A constant is integrated exactly. Over a short period it is most of W, and its error would swamp gamma.
    mean, deviation = drift * first + tilt * min(held, first), option.vol * sqrt(first)
    mean += (carry - frame_carry) * _lag(lags, 1, last)
    level = values[len(values) // 2]
    mass = slope = curvature = 0.0
    for i in range(len(nodes)):
        z = (nodes[i] - mean) / deviation
        term = weights[i] * decay(z * z / 2) * (values[i] - level)
        mass, slope, curvature = mass + term, slope + term * z, curvature + term * (z * z - 1)
    origin = frame * first + frame_carry * _lag(lags, 1, last)
    inside = probability(lower - origin, upper - origin, mean, deviation * deviation, 0.0, 1.0)
    rest = (mass, slope / deviation, curvature / (deviation * deviation))
    return plus(plus(NOTHING, level, inside), 1 / (ROOT_TWO_PI * deviation), rest)


@inner
def _time(option: Terms, times: Floats, date: int) -> float:
    if date == 0:
        return 0.0
    if not len(times):
        return option.next_fixing + (date - 1) * option.fixing_gap
    return times[date - 1] if date <= len(times) and times[date - 1] < option.expiry - SAME_TIME else option.expiry


@inner
def _lag(lags: Floats, date: int, last: int) -> float:
    return lags[date - 1] if len(lags) and date <= last else 0.0


@inner
def _corridor(option: Terms, time: float, reach: float) -> tuple[float, float]:
    """The log returns inside the barriers that a path may reach by `time`, under either numeraire."""
    deviation, mean = option.vol * sqrt(time), drift_to(option, time)
    low, high = min(mean, 0.0) - reach * deviation, max(mean + deviation * deviation, 0.0) + reach * deviation
    return max(option.log_lower, low), min(option.log_upper, high)


@inner
def _modes_can_follow(option: Terms, lags: Floats, width: float) -> bool:
    if not len(lags):
        return True
    longest = 0.0
    for lag in lags:
        longest = max(longest, abs(lag))
    is_slight = abs(option.rate - option.dividend) * longest < MOST_LAG * option.vol * sqrt(option.fixing_gap)
    return len(lags) > FEW_DATES and is_slight and abs(drift_to(option, width)) < MOST_TILT * option.vol * option.vol


@inner
def _start_of_modes(option: Terms, lower: float, upper: float, held: float, last: int) -> tuple[int, float]:
    """The date at which the induction starts, and the highest wave of the modes. That is 0 if they cannot serve."""
    pull = drift_to(option, 1.0) / (option.vol * option.vol)
    rise = max(pull * lower, pull * upper, 0.0)  # of the logarithm of Girsanov's factor, from spot to an end
    growth = max(max(rise, (pull + 1) * upper) - pull * drift_to(option, option.expiry) / 2, 0.0)
    is_sound = growth + log(option.expiry / option.next_fixing) < MOST_GROWTH
    date = 1 + ceil(max(held - option.next_fixing - SAME_TIME, 0.0) / option.fixing_gap)
    highest = sqrt(2 * (CUT_OFF + growth) / (last + min(option.next_fixing / option.fixing_gap, 1.0) / 2))
    if option.rebate_at_hit and option.rate:
        # The interest of the earliest periods has waves of every length. Steps damp the short ones, if they are small.
        ripple = rise + log(max(abs(option.rate), 0.01) * option.fixing_gap)
        is_sound = is_sound and ripple < 0
        steps = max(ceil(2 * (CUT_OFF + ripple) / HIGHEST_WAVE**2), date - 1, 1)
        date, highest = steps + 1, max(highest, sqrt(2 * max(CUT_OFF + ripple, 0.0) / steps))
    width = max(upper - lower, 0.0) / (option.vol * sqrt(option.fixing_gap))
    loss = (pi / (width + 2 * SHIFT)) ** 2 / 2  # the least rate at which paths leave the corridor, a period
    # Where the two layers overlap the modes are a little out, which is harmless if few paths last.
    harmless = min(loss * last / 3, LAYER_DEPTH / 3 if option.rebate_at_hit else LAYER_DEPTH)
    is_wide = LAYER_DEPTH - harmless < width < MOST_WEIGHTS / 1000
    if is_wide and is_sound and date < last and highest <= HIGHEST_WAVE:
        return date, highest
    return int(min(last, 2 + 2 * CUT_OFF / loss)), 0.0  # no path is left by then, so any W will do


@inner
def _needs_no_grid(option: Terms) -> bool:
    """Whether the modes can take the first period too: it is like the others, or it ends clear of the layers."""
    room = min(option.log_upper, -option.log_lower)
    if abs(option.next_fixing - option.fixing_gap) < 1e-11 * option.fixing_gap:
        return room > 0
    reach = LAYER_DEPTH * sqrt(option.fixing_gap) + STEP_REACH * sqrt(option.next_fixing)
    return room > option.vol * reach + abs(drift_to(option, option.next_fixing))


@inner
def _last_period(option: Terms, times: Floats, mean: float, period: float) -> Value:
    """W when no fixing but expiry's is left, where the log return at expiry has that mean."""
    is_watched = not len(times) or times[-1] >= option.expiry - SAME_TIME
    lower, upper = (option.log_lower, option.log_upper) if is_watched else (-inf, inf)
    variance, sign = option.vol * option.vol * period, 1 - 2 * option.knock_in
    value = plus(NOTHING, sign, closed_form.expected_payoff(option, lower, upper, mean, variance, 0.0, 1.0))
    cash = -sign * option.rebate_at_expiry - option.rebate_at_hit
    if cash:
        value = plus(value, cash, probability(lower, upper, mean, variance, 0.0, 1.0))
    return plus(NOTHING, exp(-option.rate * option.expiry), value)


@compiled
def _grid(low: float, high: float, gaps: float) -> tuple[Floats, Floats]:
    """The nodes and weights of the trapezoidal rule with at least so many gaps, and Gaussian nodes at each end."""
    size = LANES * ceil(max(gaps + 2 * (END_NODES - END_LENGTH) + 1, 2 * END_NODES) / LANES)
    gap = max(high - low, 0.0) / (size - 2 * (END_NODES - END_LENGTH) - 1)
    nodes, weights = np.empty(size), np.full(size, gap)
    for i in range(size):
        nodes[i] = low + gap * (i + END_LENGTH - END_NODES)
    for i in range(END_NODES):
        nodes[i], nodes[size - 1 - i] = low + gap * _END_NODES[i], max(low, high) - gap * _END_NODES[i]
        weights[i] = weights[size - 1 - i] = gap * _END_WEIGHTS[i]
    return nodes, weights


@compiled
def _step(nodes: Floats, shift: float, deviation: float, later: Floats) -> tuple[np.ndarray, Floats]:
    """For each node, the first of the later nodes that a normal step reaches, and the densities on a band of them."""
    firsts = np.empty(len(nodes), np.int64)
    first = end = band = 0
    for i in range(len(nodes)):
        while first < len(later) and later[first] < nodes[i] + shift - STEP_REACH * deviation:
            first += 1
        # A payoff that grows like spot draws on nodes one variance further up.
        while end < len(later) and later[end] < nodes[i] + shift + (STEP_REACH + deviation) * deviation:
            end += 1
        firsts[i], band = first, max(band, end - first)
    band = LANES * ceil(band / LANES)
    kernel = np.empty(len(nodes) * band)
    for i in range(len(nodes)):
        firsts[i] = min(firsts[i], len(later) - band)
        first, mean = firsts[i], nodes[i] + shift
        for j in range(band):
            kernel[uint64(i * band + j)] = (later[uint64(first + j)] - mean) / deviation
    for i in range(len(kernel)):
        kernel[i] = decay(kernel[i] * kernel[i] / 2) / (ROOT_TWO_PI * deviation)
    return firsts, kernel


@compiled
def _apply(firsts: np.ndarray, kernel: Floats, later: Floats, values: Floats) -> None:
    """An unsigned index needs no test for counting from the end, so the loop can fill vector lanes."""
    band = len(kernel) // len(values)
    for i in range(len(values)):
        total = 0.0
        for j in range(band):
            total += kernel[uint64(i * band + j)] * later[uint64(firsts[i] + j)]
        values[i] = total
