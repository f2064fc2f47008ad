"""The equation of a local vol, by TR-BDF2 (Bank and others, 1985), which is of second order and damps jumps.

Differences are taken in spot itself, so they are exact on a forward. Each vector lane holds a trade.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.compiled import compiled, inner
from barrierdesk.methods.grid.lanes import WIDTH, between, larger, load, root, store
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.methods.grid.softening import AT_A_JOIN
from barrierdesk.methods.grid.stepper import Period, Stepper
from barrierdesk.models.variance import FOCUS

_STAGE = 1 - 0.5**0.5  # of a step. Both of the scheme's stages are implicit steps of this length
_ONWARDS = (1 - _STAGE) / _STAGE  # times the first stage's change, from which the second begins

# The rows of a step's terms, which have a number for each lane.
_EARLY, _LATE, _BEFORE, _AFTER, _SPAN, _FORWARD, _DRIFT, _PULL, _TILT, _DUE, _HITS = range(11)
_TERMS = _HITS + 2
# The rows of a node: its logarithm, the relative distances to its neighbours, and their weights in half the curvature.
_LOG, _ABOVE, _BELOW, _UP, _DOWN = range(5)
_OF_A_NODE = 5


class _Rules(NamedTuple):
    """`Rules`, for the lanes in hand."""

    sheets: Counts
    targets: Counts
    continuous: Mask
    sides: Counts
    shares: Floats
    cash: Floats
    amounts: Floats
    reach: Counts  # [rule, 3]: its first node, that after its last, and whether it leads to anything but 0


class OneFactor(Stepper):
    softens = True

    def roll(self, values: Floats, period: Period) -> None:
        steps, smiles = period.steps, period.smiles
        of_time = (steps.clock, steps.fixes, steps.counts, steps.hits, steps.level)
        motion = (period.drifts, period.log_forwards, period.tilts, period.pull)
        tables = (smiles.times, smiles.totals, smiles.rises, smiles.tables)
        roll: Any = _roll
        sheets = values.reshape(len(values), *values.shape[2:])
        roll(sheets, *period.mesh, period.prices, *of_time, *motion, *tables, *period.rules)


@compiled
def _roll(
    values: Floats,
    logs: Floats,
    sizes: Counts,
    prices: Floats,
    clock: Floats,
    fixes: Mask,
    counts: Counts,
    hits: Floats,
    level: int,
    drifts: Floats,
    log_forwards: Floats,
    tilts: Floats,
    pull: float,
    times: Floats,
    totals: Floats,
    rises: Floats,
    tables: Counts,
    sheets: Counts,
    targets: Counts,
    continuous: Mask,
    sides: Counts,
    shares: Floats,
    cash: Floats,
    amounts: Floats,
) -> None:
    """Takes the lanes a few at a time. Within, an array's last two axes are the node and the lane."""
    count, rules, room = len(values), len(sheets), logs.shape[1]
    value, stage, free = np.zeros((3, count, room, WIDTH))
    watched, matrices = np.zeros((count, room, 2, WIDTH)), np.zeros((count, room, 3, WIDTH))
    share, paid = np.zeros((2, rules, room, WIDTH))
    amount, reach = np.zeros((rules, clock.shape[1], WIDTH)), np.zeros((rules, 3), np.int64)
    stencils, variance, terms = np.zeros((room, _OF_A_NODE, WIDTH)), np.zeros((room, WIDTH)), np.zeros((_TERMS, WIDTH))
    is_cut, is_watched = np.zeros((2, count), np.bool_)
    in_lanes = _Rules(sheets, targets, continuous, sides, share, paid, amount, reach)
    for rule in range(rules):
        is_cut[sheets[rule]] |= continuous[rule]
        is_watched[sheets[rule]] |= not continuous[rule]
    for first in range(0, len(logs), WIDTH):
        last = min(first + WIDTH, len(logs))
        nodes, steps = sizes[first:last].max(), counts[first:last].max()
        _across(value, values, first, nodes)
        _across(share, shares, first, nodes)
        _across(paid, cash, first, nodes)
        _across(amount, amounts, first, steps + 1)
        _set_stencils(stencils, logs, prices, sizes, first, nodes)
        _set_rules(free, watched, in_lanes, nodes, steps)
        terms[:] = 0.0
        for lane in range(last - first):
            terms[_TILT, lane] = tilts[first + lane]
            terms[_EARLY, lane] = (tables[first + lane] * len(times) + len(times) - 2) * totals.shape[2]
        of_lanes = clock, fixes, counts, drifts, log_forwards, tables
        for step in range(steps - 1, -1, -1):
            is_new, is_soft, is_due = _set_fixings(terms, fixes, counts, hits, first, last, step, level)
            if is_new:
                rows = _set_motion(terms, of_lanes, times, totals.shape[2], pull, first, last, step, level)
                _set_variances(variance, terms, stencils, totals, rises, nodes, rows)
            shared = -1  # the sheet whose matrix serves all those with no barrier in theirs
            for sheet in range(count - 1, -1, -1):
                is_held = is_cut[sheet] or (is_soft and is_watched[sheet])
                shared = sheet if shared < 0 and not is_held else shared
                matrix = sheet if is_held else shared
                if is_held:
                    _hold(value, stage, in_lanes, terms, sheet, step, step == steps - 1, is_soft, False)
                if is_new and matrix == sheet:
                    _factor(stage, value, matrices, variance, stencils, free, watched, terms, sheet, nodes, pull)
                else:
                    _forwards(stage, value, matrices, sheet, matrix, nodes)
                _backwards_and_on(stage, value, matrices, sheet, matrix, nodes)
                if is_held:
                    _hold(value, stage, in_lanes, terms, sheet, step, step == steps - 1, is_soft, True)
                _forwards(value, value, matrices, sheet, matrix, nodes)
                _backwards(value, matrices, sheet, matrix, nodes)
            for rule in range(rules if is_due else 0):
                if not continuous[rule]:
                    _apply(value, value, in_lanes, rule, _at(amount, rule, step), load(terms, _DUE))
        for sheet in range(count):
            for lane in range(last - first):
                for i in range(sizes[first + lane]):
                    values[sheet, first + lane, i] = value[sheet, i, lane]


@inner
def _at(array: Floats, row: int, place: int) -> Any:
    return load(array, row * array.shape[1] + place)


@inner
def _across(across: Floats, values: Floats, first: int, length: int) -> None:
    """From [each, lane, place] to [each, place, lane], for the lanes from `first` on. The last fills spare lanes."""
    for each in range(len(values)):
        for lane in range(WIDTH):
            own = min(first + lane, values.shape[1] - 1)
            for i in range(length):
                across[each, i, lane] = values[each, own, i]


@inner
def _set_stencils(stencils: Floats, logs: Floats, prices: Floats, sizes: Counts, first: int, nodes: int) -> None:
    for lane in range(WIDTH):
        own = min(first + lane, len(logs) - 1)
        for i in range(nodes):
            is_inside = 0 < i < sizes[own] - 1
            stencils[i, _LOG, lane], stencils[i, _UP, lane] = logs[own, i], _STAGE if is_inside else 0.0
            stencils[i, _ABOVE, lane] = prices[own, i + 1] - prices[own, i] if is_inside else 1.0
            stencils[i, _BELOW, lane] = prices[own, i] - prices[own, i - 1] if is_inside else 1.0
            stencils[i, _DOWN, lane] = prices[own, i] if is_inside else 1.0
    for at in range(0, _OF_A_NODE * nodes, _OF_A_NODE):
        scale = 1.0 / load(stencils, at + _DOWN)
        above, below = scale * load(stencils, at + _ABOVE), scale * load(stencils, at + _BELOW)
        weight = load(stencils, at + _UP) / (above * below * (above + below))
        store(stencils, at + _ABOVE, above)
        store(stencils, at + _BELOW, below)
        store(stencils, at + _UP, weight * below)
        store(stencils, at + _DOWN, weight * above)


@inner
def _set_rules(free: Floats, watched: Floats, rules: _Rules, nodes: int, steps: int) -> None:
    """`free` is 0 where a continuous barrier holds a node, and `watched` is a node's share past each soft barrier."""
    sheets, targets, continuous, sides, share, paid, amount, reach = rules
    room, zero = free.shape[1], 0.0 * load(free, 0)
    for sheet in range(len(free)):
        for at in range(sheet * room, sheet * room + nodes):
            store(free, at, zero + 1.0)
    for rule in range(len(sheets)):  # the continuous ones come first
        for i in range(nodes):
            at, own = sheets[rule] * room + i, _at(share, rule, i)
            if continuous[rule]:
                store(free, at, load(free, at) * (1.0 - own))
            else:
                store(share, rule * room + i, own * load(free, at))
                store(watched, 2 * at + sides[rule], own * load(free, at))
        low, high, most_paid, largest_amount = nodes, 0, 0.0, 0.0
        for lane in range(WIDTH):
            for i in range(nodes):
                if share[rule, i, lane]:
                    low, high, most_paid = min(low, i), max(high, i + 1), max(most_paid, abs(paid[rule, i, lane]))
            for i in range(steps + 1 if most_paid else 0):
                largest_amount = max(largest_amount, abs(amount[rule, i, lane]))
        reach[rule, 0], reach[rule, 1], reach[rule, 2] = low, high, targets[rule] >= 0 or largest_amount > 0


@inner
def _span(fixes: Mask, counts: Counts, lane: int, step: int, level: int) -> tuple[int, int]:
    """The first and last time of the steps whose mean coefficients this one takes.

    Where one step of the coarsest grid goes from fixing to fixing, as from day to day, its parts share them.
    """
    begin = step & -level  # which is a power of 2
    end = begin + level
    is_shared = begin >= counts[lane] or (fixes[lane, begin] and (end == counts[lane] or fixes[lane, end]))
    return (begin, end) if is_shared else (step, step + 1)


@inner
def _set_fixings(
    terms: Floats, fixes: Mask, counts: Counts, hits: Floats, first: int, last: int, step: int, level: int
) -> tuple[bool, bool, bool]:
    """Says whether any lane has new coefficients in this step, or a soft barrier, or a fixing at its start."""
    is_new = is_soft = is_due = False
    for own in range(first, last):
        lane, below, above = own - first, hits[0, own, step], hits[1, own, step]
        terms[_HITS, lane], terms[_HITS + 1, lane], terms[_DUE, lane] = _STAGE * below, _STAGE * above, 0.0
        if fixes[own, step]:
            is_a_join = below + above > 0 or (step > 0 and hits[0, own, step - 1] + hits[1, own, step - 1] > 0)
            terms[_DUE, lane], is_due = AT_A_JOIN if is_a_join else 1.0, True
        is_new, is_soft = is_new or _span(fixes, counts, own, step, level)[1] == step + 1, is_soft or below + above > 0
    return is_new, is_soft, is_due


@inner
def _set_motion(
    terms: Floats, of_lanes: Any, times: Floats, cells: int, pull: float, first: int, last: int, step: int, level: int
) -> int:
    """Each lane's drift, forward, and place in the table of variances. Gives the most rows that any step spans."""
    clock, fixes, counts, drifts, log_forwards, tables = of_lanes
    rows = 1
    for own in range(first, last):
        lane, top = own - first, tables[own] * len(times)
        begin, end = _span(fixes, counts, own, step, level)
        since, until, part = clock[own, begin], clock[own, end], 1 / (end - begin)
        early = int(terms[_EARLY, lane] / cells + 0.5) - top  # where it was in the step after
        while early > 0 and times[early] > since:
            early -= 1
        late = early
        while late < len(times) - 2 and times[late + 1] < until:
            late += 1
        terms[_EARLY, lane], terms[_LATE, lane] = (top + early) * cells, (top + late) * cells
        is_across = late > early
        terms[_BEFORE, lane] = ((times[early + 1] if is_across else until) - since) / (times[early + 1] - times[early])
        terms[_AFTER, lane] = (until - times[late]) / (times[late + 1] - times[late]) if is_across else 0.0
        terms[_BEFORE, lane] *= part
        terms[_AFTER, lane] *= part
        terms[_SPAN, lane], rows = part if is_across else 0.0, max(rows, late - early + 1)
        terms[_FORWARD, lane] = (log_forwards[own, begin] + log_forwards[own, end]) / 2
        terms[_PULL, lane] = pull * np.sqrt(max(until - since, 0.0) * part) if pull else 0.0
        drift = 0.0
        for each in range(begin, end):
            drift += drifts[own, each]
        terms[_DRIFT, lane] = drift * part
    return rows


@inner
def _set_variances(
    variance: Floats, terms: Floats, stencils: Floats, totals: Floats, rises: Floats, nodes: int, rows: int
) -> None:
    """Each node's variance over a step, at its moneyness halfway through."""
    cells, half = float(totals.shape[2]), (totals.shape[2] - 1) / 2
    early, late, forward = load(terms, _EARLY), load(terms, _LATE), load(terms, _FORWARD)
    before, after, span = load(terms, _BEFORE), load(terms, _AFTER), load(terms, _SPAN)
    for i in range(nodes):
        away = load(stencils, _OF_A_NODE * i + _LOG) - forward
        store(variance, i, larger(half + half * away / (FOCUS + larger(away, 0.0 - away)), 0.0))  # never NaN
    for i in range(nodes):
        place = load(variance, i)
        own = before * between(rises, early, place)
        if rows > 1:
            own = own + after * between(rises, late, place)
        if rows > 2:
            own = own + span * (between(totals, late, place) - between(totals, early + cells, place))
        store(variance, i, own)


@inner
def _factor(
    stage: Floats,
    value: Floats,
    matrices: Floats,
    variance: Floats,
    stencils: Floats,
    free: Floats,
    watched: Floats,
    terms: Floats,
    sheet: int,
    nodes: int,
    pull: float,
) -> None:
    """Thomas's elimination, which keeps each node's pivot and its weights on the next and the last. It is also the
    first stage's sweep forwards. A node that is not free keeps the value that it is given.

    Where drift outweighs variance across a cell, a weight would be negative. There the variance is raised just enough.
    """
    carry, tilt, pulled = load(terms, _DRIFT), load(terms, _TILT), load(terms, _PULL)
    hits_below, hits_above = load(terms, _HITS), load(terms, _HITS + 1)
    ahead = carried = 0.0 * carry
    for i in range(nodes):
        at, node, own = sheet * value.shape[1] + i, _OF_A_NODE * i, load(variance, i)
        above, below, drift = load(stencils, node + _ABOVE), load(stencils, node + _BELOW), carry + tilt * own
        if pull:  # a quanto's, which is in standard deviations
            drift = drift + pulled * root(larger(own, 0.0))
        spread = larger(own, larger(drift * above, 0.0 - drift * below))
        up = (spread + drift * below) * load(stencils, node + _UP) * load(free, at)
        down = (spread - drift * above) * load(stencils, node + _DOWN) * load(free, at)
        diagonal = 1.0 + up + down + hits_below * load(watched, 2 * at) + hits_above * load(watched, 2 * at + 1)
        pivot = 1.0 / (diagonal - down * ahead)
        ahead, behind = up * pivot, down * pivot
        carried = behind * carried + load(value, at) * pivot
        store(matrices, 3 * at, pivot)
        store(matrices, 3 * at + 1, ahead)
        store(matrices, 3 * at + 2, behind)
        store(stage, at, carried)


@inner
def _forwards(found: Floats, known: Floats, matrices: Floats, sheet: int, matrix: int, nodes: int) -> None:
    first, row, carried = sheet * found.shape[1], 3 * matrix * found.shape[1], 0.0 * load(matrices, 0)
    for i in range(nodes):
        carried = load(matrices, row + 3 * i + 2) * carried + load(known, first + i) * load(matrices, row + 3 * i)
        store(found, first + i, carried)


@inner
def _backwards(found: Floats, matrices: Floats, sheet: int, matrix: int, nodes: int) -> None:
    first, row, carried = sheet * found.shape[1], 3 * matrix * found.shape[1], 0.0 * load(matrices, 0)
    for i in range(nodes - 1, -1, -1):
        carried = load(found, first + i) + load(matrices, row + 3 * i + 1) * carried
        store(found, first + i, carried)


@inner
def _backwards_and_on(stage: Floats, value: Floats, matrices: Floats, sheet: int, matrix: int, nodes: int) -> None:
    """Ends the first stage, and takes `value` on to where the second begins."""
    first, row, carried = sheet * stage.shape[1], 3 * matrix * stage.shape[1], 0.0 * load(matrices, 0)
    for i in range(nodes - 1, -1, -1):
        carried = load(stage, first + i) + load(matrices, row + 3 * i + 1) * carried
        now = load(value, first + i)
        store(stage, first + i, carried)
        store(value, first + i, now + _ONWARDS * (carried - now))


@inner
def _hold(
    value: Floats,
    stage: Floats,
    rules: _Rules,
    terms: Floats,
    sheet: int,
    step: int,
    is_latest: bool,
    is_soft: bool,
    is_second: bool,
) -> None:
    """Before a stage, sets the nodes that a sheet's continuous barriers hold, and adds what its soft ones lead to."""
    for rule in range(len(rules.sheets) - 1, -1, -1):
        if rules.sheets[rule] != sheet or not (rules.reach[rule, 2] or is_latest):
            continue
        earlier, later = _at(rules.amounts, rule, step), _at(rules.amounts, rule, step + 1)
        staged, hits = later + _STAGE * (earlier - later), load(terms, _HITS + rules.sides[rule])
        if rules.continuous[rule]:
            _apply(value, value if is_second else stage, rules, rule, earlier if is_second else staged, 1.0)
        elif is_soft and not is_second:
            _add_source(value, stage, rules, rule, staged, hits)
        elif is_soft:  # the first stage's source is still in `value`, from which the second went on
            _add_source(value, stage, rules, rule, staged, hits * (_ONWARDS - 1))
            _add_source(value, value, rules, rule, earlier, hits)


@inner
def _apply(values: Floats, others: Floats, rules: _Rules, rule: int, amount: Any, due: Any) -> None:
    sheet, target = rules.sheets[rule], rules.targets[rule]
    for i in range(rules.reach[rule, 0], rules.reach[rule, 1]):
        now, after = _at(values, sheet, i), _at(rules.cash, rule, i) * amount
        after = after + _at(others, target, i) if target >= 0 else after
        store(values, sheet * values.shape[1] + i, now + due * _at(rules.shares, rule, i) * (after - now))


@inner
def _add_source(values: Floats, others: Floats, rules: _Rules, rule: int, amount: Any, hits: Any) -> None:
    """What a soft barrier's hits take away is in the matrix."""
    sheet, target = rules.sheets[rule], rules.targets[rule]
    for i in range(rules.reach[rule, 0], rules.reach[rule, 1]):
        after = _at(rules.cash, rule, i) * amount
        after = after + _at(others, target, i) if target >= 0 else after
        store(values, sheet * values.shape[1] + i, _at(values, sheet, i) + hits * _at(rules.shares, rule, i) * after)
