"""Many even fixings at once, by the modes of a Gaussian walk between two barriers.

Lengths are in standard deviations of one period. Girsanov's factor exp(drift x) takes out the drift, which leaves the
same step for every trade. On a corridor of width L, that step has the eigenvalues exp(-k²/2) and the eigenfunctions

    sin(k y + phase(k)) + layer(k, y) ± layer(k, L - y),    where k L + 2 phase(k) = π, 2π, 3π, ...

phase(k) / k starts at 0.5826, the barrier shift of Broadie, Glasserman and Kou (1997), and the layer dies away within
a few periods' move of its barrier. Both are fitted once, to the eigenvectors of one wide corridor. Only the modes that
outlast the periods are summed, so the work hardly grows with the number of fixings.

On dates, a weekend has more carry than a weekday. The walk keeps one drift, and the barriers move a little instead.
"""

from math import exp, expm1, factorial, log, pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled, inner
from barrierdesk.methods.black_scholes.closed_form import ROOT_TWO_PI, Value, in_the_money
from barrierdesk.methods.black_scholes.option import Terms

HIGHEST_WAVE = 3.1  # the largest k that is fitted
LAYER_DEPTH = 8.0  # beyond it a layer is under 1e-9
_POWERS = 8  # of k², in the fits
_CELLS = 128  # across a layer, each with a polynomial in y...
_CELL_POWERS = 6  # ...of so many terms
_SINE = tuple((-1) ** n * pi ** (2 * n + 1) / factorial(2 * n + 1) for n in range(10, -1, -1))
_EXP = tuple(exp(-0.4) / factorial(n) for n in range(12, -1, -1))

# The rows of a table of modes: k, the phase in turns, the sign at the upper barrier, 1 / the square norm, and the
# mode's share of the value and of a unit of cash. The last two are room to work in, which saves allocating any.
WAVE, PHASE, SIGN, NORM, AMOUNT, CASH, POWER, NODE_WEIGHT = range(8)


class _Corridor(NamedTuple):
    ends: tuple[float, float]
    watched: tuple[bool, bool]  # an end that is not lies out of reach, and needs no layer
    drift: float  # in one period
    deviation: float  # of one period, as a log return
    powers: int  # of k², that the layers need


def _phase_and_layer() -> tuple[Floats, Floats]:
    """The coefficients of phase / k by power of k², and those of layer / k by [cell, power of y, power of k²]."""
    width = 5 * LAYER_DEPTH
    nodes, weights = leggauss(int(3.5 * width))
    nodes, roots = (nodes + 1) * width / 2, np.sqrt(weights * width / 2)

    def step_from(points: Floats) -> Floats:
        return np.exp(-((points[:, None] - nodes) ** 2) / 2) / ROOT_TWO_PI * roots

    decays, vectors = np.linalg.eigh(roots[:, None] * step_from(nodes))
    kept = np.flatnonzero(decays > exp(-(HIGHEST_WAVE**2) / 2))[::-1]
    waves = np.sqrt(-2 * np.log(decays[kept]))
    phases = (pi * np.arange(1, len(waves) + 1) - waves * width) / 2
    within_cell = (1 - np.cos(pi * (np.arange(_CELL_POWERS) + 0.5) / _CELL_POWERS)) / 2
    depths = (np.arange(_CELLS)[:, None] + within_cell).ravel() * LAYER_DEPTH / _CELLS
    points = np.r_[depths, np.linspace(0.4, 0.6, 20) * width]  # the last are clear of both layers, and set the scale
    shapes, sines = step_from(points) @ vectors[:, kept], np.sin(points[:, None] * waves + phases)
    layers = (shapes * (sines[-20:] ** 2).sum(axis=0) / (sines * shapes)[-20:].sum(axis=0) - sines)[:-20]
    # A short wave is soon damped, so its error counts for less.
    fit = np.polynomial.polynomial.polyfit(
        waves**2, (np.vstack([phases, layers]) / waves).T, _POWERS - 1, w=np.exp(-1.2 * waves**2)
    )
    by_cell = fit[:, 1:].T.reshape(_CELLS, _CELL_POWERS, _POWERS)
    return fit[:, 0].copy(), np.linalg.solve(np.vander(within_cell, increasing=True), by_cell)


def _whole_layer() -> Floats:
    """layer / k by [side, power of k², node], on the nodes of a rule across all of a layer."""
    within, cells = np.modf((1 + _LAYER_NODES) / 2 * _CELLS)
    lower = np.einsum("nt,ntp->pn", np.vander(within, _CELL_POWERS, increasing=True), _LAYER[cells.astype(int)])
    return np.ascontiguousarray([lower, lower[:, ::-1]])


_PHASE, _LAYER = _phase_and_layer()
_LAYER_NODES, _LAYER_WEIGHTS = (np.array(part) for part in leggauss(16))
_WHOLE_LAYER = _whole_layer()


@inner
def decay(exponent: float) -> float:
    """exp(-exponent), from 0 to 51 and flat beyond. Unlike the library's, it fills vector lanes."""
    x = 0.4 - min(exponent, 51.0) / 64
    power = 0.0
    for coefficient in _EXP:
        power = power * x + coefficient
    for _ in range(6):
        power *= power
    return power


@inner
def _sine(turns: float) -> float:
    """sin(2π turns), likewise."""
    x = 2 * (turns - np.rint(turns))
    x = min(max(x, -1 - x), 1 - x)
    total = 0.0
    for coefficient in _SINE:
        total = total * (x * x) + coefficient
    return total * x


@inner
def _layer(depth: float, power: int) -> float:
    place = depth * (_CELLS / LAYER_DEPTH)
    cell = min(max(int(place), 0), _CELLS - 1)
    total = 0.0
    for term in range(_CELL_POWERS - 1, -1, -1):
        total = total * (place - cell) + _LAYER[cell, term, power]
    return total


@inner
def _layer_and_derivatives(depth: float, power: int) -> Value:
    scale = _CELLS / LAYER_DEPTH
    cell = min(int(depth * scale), _CELLS - 1)
    within = depth * scale - cell
    level = slope = bend = 0.0
    for term in range(_CELL_POWERS - 1, -1, -1):
        level, slope, bend = level * within + _LAYER[cell, term, power], slope * within + level, bend * within + slope
    return level, slope * scale, 2 * bend * scale * scale


@compiled
def value_by_modes(
    option: Terms, lower: float, upper: float, periods: int, highest: float, lags: Floats, nodes: Floats, values: Floats
) -> None:
    """Sets `values` to the quadrature's W at some log returns, so many periods before expiry.

    `lower` and `upper` are the barriers, or levels that no path reaches. Waves above `highest` are left out.
    `lags` are the quadrature's, from that date on.
    """
    corridor, modes = _expansion(option, lower, upper, float(periods), highest, lags)
    ends, _, drift, deviation, _ = corridor
    _sum_layers(corridor, modes, nodes, values)
    # Over the paths, the term of degree 2q in a Taylor series about spot weighs (time gone / time left)^q.
    gone = option.expiry / option.fixing_gap - periods
    if gone < periods / 2 and not len(lags) and not option.rebate_at_hit * option.rate:
        degree = 3 + int(highest * highest * (periods + gone) / log(periods / gone))
        _add_sines_by_series(corridor, modes, degree, nodes, values)
    else:
        for m in range(modes.shape[1]):
            amount, slope = modes[AMOUNT, m], modes[WAVE, m] / (2 * pi)
            phase = modes[PHASE, m] - slope * ends[0]
            for i in range(len(nodes)):
                values[i] += amount * _sine(slope / deviation * nodes[i] + phase)
    pull = drift / deviation
    least = min(pull * nodes[0], pull * nodes[-1])
    largest = exp(-least)
    for i in range(len(nodes)):
        values[i] *= largest * decay(pull * nodes[i] - least)


@compiled
def _step_through_dates(option: Terms, corridor: _Corridor, lags: Floats, modes: Floats) -> None:
    """Takes the amounts from expiry back to the date of the first lag.

    A barrier that lies further out by e on some date adds a strip of W beyond the corridor. By the midpoint rule, the
    strip's share of each mode is e W(y) mode(y), where y is e / 2 outside. A negative e takes a strip away.
    """
    count, periods = modes.shape[1], len(lags) - 1
    amounts, norms, signs = modes[AMOUNT], modes[NORM], modes[SIGN]
    edges, slopes, damping, ones = np.empty(count), np.empty(count), np.empty(count), np.ones(count)
    for m in range(count):
        wave, layer, layer_slope = modes[WAVE, m], 0.0, 0.0
        for power in range(_POWERS - 1, -1, -1):
            layer = layer * wave * wave + _LAYER[0, 0, power]
            layer_slope = layer_slope * wave * wave + _LAYER[0, 1, power] * (_CELLS / LAYER_DEPTH)
        edges[m] = _sine(modes[PHASE, m]) + wave * layer
        slopes[m] = wave * (_sine(modes[PHASE, m] + 0.25) + layer_slope)
        damping[m] = decay((wave * wave + corridor.drift * corridor.drift) / 2)
    later_discount = exp(-option.rate * option.expiry)
    for date in range(periods - 1, -1, -1):
        for m in range(count):
            amounts[m] *= damping[m]
        if option.rebate_at_hit:
            discount = exp(-option.rate * (option.expiry - (periods - date) * option.fixing_gap + lags[date]))
            interest, later_discount = option.rebate_at_hit * (later_discount - discount), discount
            for m in range(count):
                amounts[m] += interest * norms[m] * modes[CASH, m]
        # The drift has taken up the first lag, evenly. So the barriers are in their places at both ends.
        lag = lags[date] - lags[0] * (periods - date) / periods
        for side in range(2):
            if corridor.watched[side]:
                strip = (1 - 2 * side) * (option.rate - option.dividend) * lag / corridor.deviation
                turned, value = signs if side else ones, 0.0
                for m in range(count):
                    value += amounts[m] * turned[m] * (edges[m] - strip / 2 * slopes[m])
                for m in range(count):
                    amounts[m] += strip * value * norms[m] * turned[m] * (edges[m] - strip / 2 * slopes[m])


@compiled
def value_at_spot(option: Terms, lower: float, upper: float, highest: float, lags: Floats) -> Value:
    """W today, with no grid. The first period must be whole, or else too short to bring a layer within reach."""
    corridor, modes = _expansion(option, lower, upper, option.expiry / option.fixing_gap, highest, lags)
    return _sum_at_spot(corridor, modes)


@inner
def _sum_at_spot(corridor: _Corridor, modes: Floats) -> Value:
    ends, watched, drift, deviation, powers = corridor
    level = slope = bend = 0.0
    for m in range(modes.shape[1]):
        wave, amount = modes[WAVE, m], modes[AMOUNT, m]
        turns = modes[PHASE, m] - wave * ends[0] / (2 * pi)
        sine, cosine = amount * _sine(turns), amount * _sine(turns + 0.25)
        level, slope, bend = level + sine, slope + wave * cosine, bend - wave * wave * sine
    for side in range(2):
        if watched[side] and abs(ends[side]) < LAYER_DEPTH:
            for m in range(modes.shape[1]):
                modes[POWER, m] = modes[AMOUNT, m] * modes[WAVE, m] * (modes[SIGN, m] if side else 1.0)
            for power in range(powers):
                amount = 0.0
                for m in range(modes.shape[1]):
                    amount += modes[POWER, m]
                    modes[POWER, m] *= modes[WAVE, m] ** 2
                layer = _layer_and_derivatives(abs(ends[side]), power)
                level, slope = level + amount * layer[0], slope + amount * layer[1] * (1 - 2 * side)
                bend += amount * layer[2]
    bend += drift * (drift * level - 2 * slope)  # Girsanov's factor is 1 at spot, but it has slopes
    return level, (slope - drift * level) / deviation, bend / (deviation * deviation)


@compiled
def _expansion(
    option: Terms, lower: float, upper: float, periods: float, highest: float, lags: Floats
) -> tuple[_Corridor, Floats]:
    """The modes, with the amount of each in W so many periods before expiry."""
    deviation = option.vol * sqrt(option.fixing_gap)
    drift = (option.rate - option.dividend) * option.fixing_gap / deviation - deviation / 2
    if len(lags):
        drift -= (option.rate - option.dividend) * lags[0] / periods / deviation
    ends, watched = (lower / deviation, upper / deviation), (lower == option.log_lower, upper == option.log_upper)
    corridor = _Corridor(ends, watched, drift, deviation, min(3 + int(2 * highest), _POWERS))
    modes = _find_modes(ends[1] - ends[0], highest)
    count = modes.shape[1]

    sign = 1 - 2 * option.knock_in
    start, end = in_the_money(option, lower, upper)
    _project(corridor, start / deviation, end / deviation, sign * option.asset, sign * option.cash, modes, AMOUNT)
    if option.rebate_at_expiry or option.rebate_at_hit:
        _project(corridor, ends[0], ends[1], 0.0, 1.0, modes, CASH)
    at_expiry = -sign * option.rebate_at_expiry - option.rebate_at_hit
    leap = 0.0 if len(lags) else periods
    discount = exp(-option.rate * option.expiry - leap * drift * drift / 2)
    for m in range(count):
        damping = discount * decay(leap * modes[WAVE, m] ** 2 / 2)
        modes[AMOUNT, m] = modes[NORM, m] * damping * (modes[AMOUNT, m] + at_expiry * modes[CASH, m])
    interest = option.rate * option.fixing_gap
    if len(lags):
        _step_through_dates(option, corridor, lags, modes)
    elif option.rebate_at_hit:  # each period adds its interest on the rebate, which makes a geometric series
        first = option.rebate_at_hit * exp(periods * interest - option.rate * option.expiry) * expm1(-interest)
        one, whole = exp(-interest - drift * drift / 2), exp(-periods * (interest + drift * drift / 2))
        for m in range(count):
            fall = 1 - one * decay(modes[WAVE, m] ** 2 / 2)
            series = (1 - whole * decay(periods * modes[WAVE, m] ** 2 / 2)) / fall
            series = series if abs(fall) > 1e-7 else periods * (1 - (periods - 1) * fall / 2)
            modes[AMOUNT, m] += modes[NORM, m] * first * series * modes[CASH, m]
    return corridor, modes


@compiled
def _find_modes(width: float, highest: float) -> Floats:
    """Each mode's k comes from Newton's method, and its square norm is half the slope of that equation."""
    count = max(4 * (1 + int(highest * (width + 2) / pi) // 4), len(_LAYER_NODES))
    modes = np.empty((8, count))
    for m in range(count):
        modes[PHASE, m], modes[SIGN, m] = m + 1, 1 - 2 * (m & 1)
    for m in range(count):  # with no integer in it, a loop can fill vector lanes
        half_turns = modes[PHASE, m]
        wave = _newton_step(pi * half_turns / (width + 2 * _PHASE[0]), width, half_turns)[0]
        modes[WAVE, m], modes[AMOUNT, m], modes[CASH, m] = wave, 0.0, 0.0
    if highest >= 1:
        for m in range(count):
            modes[WAVE, m] = _newton_step(modes[WAVE, m], width, modes[PHASE, m])[0]
    for m in range(count):
        wave, norm = _newton_step(modes[WAVE, m], width, modes[PHASE, m])
        modes[WAVE, m], modes[NORM, m] = wave, norm if wave < highest else 0.0
        modes[PHASE, m] = (modes[PHASE, m] - wave * width / pi) / 4
    return modes


@inner
def _newton_step(wave: float, width: float, half_turns: float) -> tuple[float, float]:
    """A better k, and 1 / the square norm."""
    wave = min(wave, 1.1 * HIGHEST_WAVE)
    phase, slope = 0.0, 0.0
    for power in range(_POWERS - 1, -1, -1):
        phase = phase * (wave * wave) + _PHASE[power]
        slope = slope * (wave * wave) + (2 * power + 1) * _PHASE[power]
    norm = 2 / (width + 2 * slope)
    return wave - (wave * (width + 2 * phase) - pi * half_turns) * norm / 2, norm


@inner
def _project(corridor: _Corridor, start: float, end: float, asset: float, cash: float, modes: Floats, row: int) -> None:
    """Puts in a row each mode's integral against exp(drift x) (asset exp(deviation x) + cash)."""
    if start >= end or not (asset or cash):
        return
    ends, watched, drift, deviation, _ = corridor
    growth = drift + deviation
    asset_start, asset_end = asset * exp(growth * start), asset * exp(growth * end)
    cash_start, cash_end = cash * exp(drift * start), cash * exp(drift * end)
    for m in range(modes.shape[1]):
        wave = modes[WAVE, m]
        first = wave * (start - ends[0]) / (2 * pi) + modes[PHASE, m]
        last = wave * (end - ends[0]) / (2 * pi) + modes[PHASE, m]
        sines, cosines = (_sine(first), _sine(last)), (_sine(first + 0.25), _sine(last + 0.25))
        on_asset = asset_end * (growth * sines[1] - wave * cosines[1])
        on_asset -= asset_start * (growth * sines[0] - wave * cosines[0])
        on_cash = cash_end * (drift * sines[1] - wave * cosines[1])
        on_cash -= cash_start * (drift * sines[0] - wave * cosines[0])
        modes[row, m] += on_asset / (growth * growth + wave * wave) + on_cash / (drift * drift + wave * wave)
    for side in range(2):
        low, high = max(start, ends[side] - LAYER_DEPTH), min(end, ends[side] + LAYER_DEPTH)
        if watched[side] and low < high:
            _project_layer(corridor, side, low, high, asset, cash, modes, row)


@inner
def _project_layer(
    corridor: _Corridor, side: int, low: float, high: float, asset: float, cash: float, modes: Floats, row: int
) -> None:
    """Adds the same integral of one barrier's layer, between two levels within it."""
    ends, _, drift, deviation, powers = corridor
    growth, half = drift + deviation, (high - low) / 2
    on_asset = half * asset * exp(growth * (low + half) + abs(growth) * half)
    on_cash = half * cash * exp(drift * (low + half) + abs(drift) * half)
    for node in range(len(_LAYER_NODES)):
        y = half * _LAYER_NODES[node]
        weight = on_asset * decay(abs(growth) * half - growth * y) + on_cash * decay(abs(drift) * half - drift * y)
        modes[NODE_WEIGHT, node] = _LAYER_WEIGHTS[node] * weight
    is_whole = 2 * half > LAYER_DEPTH - 1e-12
    for m in range(modes.shape[1]):
        modes[POWER, m] = modes[WAVE, m] * (modes[SIGN, m] if side else 1.0)
    for power in range(powers):
        integral = 0.0
        if is_whole:
            for node in range(len(_LAYER_NODES)):
                integral += modes[NODE_WEIGHT, node] * _WHOLE_LAYER[side, power, node]
        else:
            for node in range(len(_LAYER_NODES)):
                depth = abs(low + half * (1 + _LAYER_NODES[node]) - ends[side])
                integral += modes[NODE_WEIGHT, node] * _layer(depth, power)
        for m in range(modes.shape[1]):
            modes[row, m] += integral * modes[POWER, m]
            modes[POWER, m] *= modes[WAVE, m] ** 2


@compiled
def _sum_layers(corridor: _Corridor, modes: Floats, nodes: Floats, values: Floats) -> None:
    ends, watched, _, deviation, powers = corridor
    values[:] = 0.0
    for side in range(2):
        if watched[side] and abs(nodes[-side] / deviation - ends[side]) < LAYER_DEPTH:
            amounts = np.zeros(powers)
            for m in range(modes.shape[1]):
                term = modes[AMOUNT, m] * modes[WAVE, m] * (modes[SIGN, m] if side else 1.0)
                for power in range(powers):
                    amounts[power] += term
                    term *= modes[WAVE, m] ** 2
            for i in range(len(nodes)):
                depth = abs(nodes[i] / deviation - ends[side])
                for power in range(powers if depth < LAYER_DEPTH else 0):
                    values[i] += amounts[power] * _layer(depth, power)


@compiled
def _add_sines_by_series(corridor: _Corridor, modes: Floats, degree: int, nodes: Floats, values: Floats) -> None:
    """It uses up the amounts and the cash, as the sine and the cosine of each mode at spot."""
    sines, cosines, waves, phases = modes[AMOUNT], modes[CASH], modes[WAVE], modes[PHASE]
    for m in range(len(waves)):
        turns = phases[m] - waves[m] * corridor.ends[0] / (2 * pi)
        sines[m], cosines[m] = sines[m] * _sine(turns), sines[m] * _sine(turns + 0.25)
    terms = np.ones(len(nodes))
    for power in range(1, degree + 2):
        derivative = 0.0
        for m in range(len(waves)):
            derivative += sines[m]
            sines[m], cosines[m] = waves[m] * cosines[m], -waves[m] * sines[m]
        for i in range(len(nodes)):
            values[i] += derivative * terms[i]
            terms[i] *= nodes[i] / (corridor.deviation * power)
