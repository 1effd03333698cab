"""The lane machine: runs a register program over one block of policies, each instruction on all lanes."""

import numpy as np

from thiele_kernels import opcodes as op
from thiele_kernels.elementary import INF, NAN, exp_less, log, log1p, power, round_half_away
from thiele_kernels.jit import inlined
from thiele_kernels.lanes import (
    Lanes,
    either_nan,
    fabs,
    first,
    floor,
    fma,
    largest,
    load,
    smallest,
    some,
    spread,
    sqrt,
    store,
    take,
    where,
)

_FEW_LEVELS = 24  # comparing with each of so few levels beats a binary search's gathers


@inlined
def _truth(test: Lanes, x: Lanes, y: Lanes) -> Lanes:
    return where(test, 1.0, where(either_nan(x, y), NAN, 0.0))


@inlined
def _gather(pool: np.ndarray, start: int, cells: int, position: Lanes) -> Lanes:
    inside = (position >= 0.0) & (position < cells)
    safe = where(inside, position, 0.0)
    if not some(safe != first(safe)):  # sorted policies often read one cell
        return where(inside, pool[start + int(first(safe))], NAN)
    return where(inside, take(pool, safe + start), NAN)


@inlined
def _search(pool: np.ndarray, start: int, levels: int, x: Lanes) -> Lanes:
    # Sorted policies span few levels, so narrow the search to those with two scalar bisections.
    low = _position(pool, start, levels, smallest(where(x == x, x, INF)))
    high = _position(pool, start, levels, largest(where(x == x, x, -INF)))
    position, span = spread(low), high - low
    if span <= _FEW_LEVELS:
        for level in range(low + 1, high + 1):
            position = where(x >= pool[start + level], position + 1.0, position)
    else:
        while span > 0:
            half = (span + 1) // 2
            position = where(take(pool, position + (start + half)) <= x, position + half, position)
            span -= half
    return where(x == x, position, NAN)


@inlined
def _position(pool: np.ndarray, start: int, levels: int, x: float) -> int:
    low, high = 0, levels
    while low < high:
        middle = (low + high) // 2
        if pool[start + middle] <= x:
            low = middle + 1
        else:
            high = middle
    return low - 1


@inlined
def execute(
    code: np.ndarray, r: np.ndarray, pool: np.ndarray, memo: np.ndarray, sheet: np.ndarray, columns: int
) -> tuple[int, int]:
    """Run until HALT. Returns the number of instructions run and of sheet rows reached.

    code   (instructions, 5)         see `opcodes`
    r      (registers, lanes)
    pool   (cells,)                  every table's values and levels
    memo   (steps, slots, 2)         a phase, and the value of a function of time alone at that step
    sheet  (rows * columns, lanes)   each policy's projection
    """
    at = counter = left = done = reached = 0
    rows = low = high = 0
    phase = 0.0
    while True:
        kind, out, a, b, c = code[at, 0], code[at, 1], code[at, 2], code[at, 3], code[at, 4]
        at += 1
        done += 1
        if kind == op.ADD:
            store(r, out, load(r, a) + load(r, b))
        elif kind == op.SUBTRACT:
            store(r, out, load(r, a) - load(r, b))
        elif kind == op.MULTIPLY:
            store(r, out, load(r, a) * load(r, b))
        elif kind == op.DIVIDE:
            store(r, out, load(r, a) / load(r, b))
        elif kind == op.QUOTIENT:
            store(r, out, where(load(r, b) == 0.0, NAN, load(r, a) / load(r, b)))
        elif kind == op.FMA:
            store(r, out, fma(load(r, a), load(r, b), load(r, c)))
        elif kind == op.WEIGH:
            store(r, out, where(load(r, a) == 0.0, load(r, c), fma(load(r, a), load(r, b), load(r, c))))
        elif kind == op.MIN:
            x, y = load(r, a), load(r, b)
            store(r, out, where((x < y) | (x != x), x, y))
        elif kind == op.MAX:
            x, y = load(r, a), load(r, b)
            store(r, out, where((x > y) | (x != x), x, y))
        elif kind == op.ABS:
            store(r, out, fabs(load(r, a)))
        elif kind == op.SQRT:
            store(r, out, sqrt(load(r, a)))
        elif kind == op.FLOOR:
            store(r, out, floor(load(r, a)))
        elif kind == op.ROUND:
            store(r, out, round_half_away(load(r, a), load(r, b), load(r, c)))
        elif kind == op.EXP:
            store(r, out, exp_less(load(r, a), 0.0))
        elif kind == op.EXPM1:
            store(r, out, exp_less(load(r, a), 1.0))
        elif kind == op.LOG:
            store(r, out, log(load(r, a)))
        elif kind == op.LOG1P:
            store(r, out, log1p(load(r, a)))
        elif kind == op.POWER:
            store(r, out, power(load(r, a), load(r, b)))
        elif kind == op.LESS:
            x, y = load(r, a), load(r, b)
            store(r, out, _truth(x < y, x, y))
        elif kind == op.AT_MOST:
            x, y = load(r, a), load(r, b)
            store(r, out, _truth(x <= y, x, y))
        elif kind == op.EQUAL:
            x, y = load(r, a), load(r, b)
            store(r, out, _truth(x == y, x, y))
        elif kind == op.SELECT:
            x = load(r, a)
            store(r, out, where(x != x, x, where(x == 0.0, load(r, c), load(r, b))))
        elif kind == op.WITHIN:
            x = load(r, a)
            store(r, out, where((x >= load(r, b)) & (x <= load(r, c)), x, NAN))
        elif kind == op.BEYOND:
            store(r, out, where(load(r, a) > load(r, b), load(r, a), INF))
        elif kind == op.DEFINED:
            store(r, out, where(load(r, a) == load(r, a), 1.0, 0.0))
        elif kind == op.COPY:
            store(r, out, load(r, a))
        elif kind == op.GATHER:
            store(r, out, _gather(pool, b, c, load(r, a)))
        elif kind == op.SEARCH:
            store(r, out, _search(pool, b, c, load(r, a)))
        elif kind == op.COUNTER:
            store(r, out, spread(counter))
        elif kind == op.SET_COUNTER:
            counter = int(largest(where(load(r, a) > 0.0, load(r, a), 0.0)))
        elif kind == op.RUN:
            left = int(min(smallest(where(load(r, a) > 1.0, load(r, a), 1.0)), op.MEMO_STEPS))
        elif kind == op.NEXT:
            counter += a
            left -= 1
            if left > 0:
                at = c
        elif kind == op.JUMP:
            at = c
        elif kind == op.UNLESS:
            if not some(load(r, a) > 0.0):
                at = c
        elif kind == op.PHASE:
            x = load(r, a)
            phase = NAN if some(x != first(x)) else first(x)
        elif kind == op.RECALL:
            if 0 <= counter < op.MEMO_STEPS and memo[counter, b, 0] == phase:
                store(r, out, spread(memo[counter, b, 1]))
                at = c
        elif kind == op.REMEMBER:
            if 0 <= counter < op.MEMO_STEPS and phase == phase:
                memo[counter, b, 0], memo[counter, b, 1] = phase, r[a, 0]
        elif kind == op.ROWS:
            x = load(r, a)
            used = (load(r, b) > 0.0) & (x >= 0.0) & (x < len(sheet) // columns)
            rows = out
            store(r, rows, where(used, x, -1.0))
            low, high = int(smallest(where(used, x, 1e9))), int(largest(load(r, rows))) + 1
            reached = max(reached, high)
        elif kind == op.POST:
            for row in range(low, high):
                cell = row * columns + b
                store(sheet, cell, load(sheet, cell) + where(load(r, rows) == row, load(r, a), 0.0))
        elif kind == op.FETCH:
            x = spread(0.0)
            for row in range(low, high):
                x = where(load(r, rows) == row, load(sheet, row * columns + b), x)
            store(r, out, x)
        else:
            return done, reached
