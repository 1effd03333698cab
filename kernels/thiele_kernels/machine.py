"""The lane machine: runs a register program over one block of policies, each instruction on all lanes."""

import numpy as np

from thiele_kernels import arithmetic as do
from thiele_kernels import opcodes as op
from thiele_kernels.elementary import INF, NAN
from thiele_kernels.jit import inlined
from thiele_kernels.lanes import (
    PARTS,
    fma,
    largest,
    load,
    smallest,
    some,
    spread,
    store,
    where,
    without_jump_tables,
)
from thiele_kernels.lookups import gather, search
from thiele_kernels.opcodes import MEMO_PAGES, WIDTH

_STEPS = MEMO_PAGES * WIDTH


@inlined
def _fill(r: np.ndarray, out: int, value: float) -> None:
    for part in range(PARTS):
        store(r, out, part, spread(value))


@inlined
def _least(r: np.ndarray, a: int, limit: float) -> float:
    """Of the limit and the lanes that hold no NaN."""
    least = spread(limit)
    for part in range(PARTS):
        least = where(load(r, a, part) < least, load(r, a, part), least)
    return smallest(least)


@inlined
def _most(r: np.ndarray, a: int, limit: float) -> float:
    most = spread(limit)
    for part in range(PARTS):
        most = where(load(r, a, part) > most, load(r, a, part), most)
    return largest(most)


@inlined
def _weigh_by(r: np.ndarray, out: int, a: int, factor: float, c: int) -> None:
    if abs(factor) < INF:
        for part in range(PARTS):
            store(r, out, part, fma(load(r, a, part), factor, load(r, c, part)))
    else:
        for part in range(PARTS):
            store(r, out, part, do.weighed(load(r, a, part), spread(factor), load(r, c, part)))


@inlined
def _choose_rows(r: np.ndarray, out: int, a: int, due: int, rows: int) -> tuple[int, int]:
    """The range of the rows. A lane that has none gets NaN."""
    for part in range(PARTS):
        row = load(r, a, part)
        store(r, out, part, where((load(r, due, part) > 0.0) & (row >= 0.0) & (row < rows), row, NAN))
    return int(_least(r, out, rows)), int(_most(r, out, -1.0)) + 1


@inlined
def execute(
    code: np.ndarray,
    r: np.ndarray,
    tables: np.ndarray,
    memo: np.ndarray,
    phases: np.ndarray,
    sheet: np.ndarray,
    columns: int,
) -> tuple[int, int]:
    """Run until HALT. Returns about how many instructions were run, and how many sheet rows were reached.

    code    (instructions, 5)        see `opcodes`
    r       (registers, lanes)
    tables  (tables, 2)              see `lookups`
    memo    (slots * pages, lanes)   functions of time alone, by step
    phases  (slots * pages,)         the phase for which each page of the memo holds
    sheet   (rows * columns, lanes)  each policy's projection

    A page of the memo is filled in one go: for the instructions up to REMEMBER, each lane takes one step.
    """
    without_jump_tables()
    at = counter = left = reached = rows = low = high = 0
    done, asked, phase = len(code), -1, 0.0
    while True:
        here = np.uint64(at)
        kind, out, a, b, c = code[here, 0], code[here, 1], code[here, 2], code[here, 3], code[here, 4]
        at += 1
        if kind == op.ADD:
            do.add(r, out, a, b, c)
        elif kind == op.SUBTRACT:
            do.subtract(r, out, a, b, c)
        elif kind == op.MULTIPLY:
            do.multiply(r, out, a, b, c)
        elif kind == op.DIVIDE:
            do.divide(r, out, a, b, c)
        elif kind == op.QUOTIENT:
            do.quotient(r, out, a, b, c)
        elif kind == op.FMA:
            do.fma(r, out, a, b, c)
        elif kind == op.DEDUCT:
            do.deduct(r, out, a, b, c)
        elif kind == op.MULTIPLY_ADD:
            do.multiply_add(r, out, a, b, c)
        elif kind == op.WEIGH:
            do.weigh(r, out, a, b, c)
        elif kind == op.MIN:
            do.minimum(r, out, a, b, c)
        elif kind == op.MAX:
            do.maximum(r, out, a, b, c)
        elif kind == op.ABS:
            do.absolute(r, out, a, b, c)
        elif kind == op.SQRT:
            do.sqrt(r, out, a, b, c)
        elif kind == op.FLOOR:
            do.floor(r, out, a, b, c)
        elif kind == op.CEIL:
            do.ceil(r, out, a, b, c)
        elif kind == op.SNAP:
            do.snap(r, out, a, b, c)
        elif kind == op.ROUND:
            do.rounded(r, out, a, b, c)
        elif kind == op.EXP:
            do.exp(r, out, a, b, c)
        elif kind == op.EXPM1:
            do.expm1(r, out, a, b, c)
        elif kind == op.LOG:
            do.log(r, out, a, b, c)
        elif kind == op.LOG1P:
            do.log1p(r, out, a, b, c)
        elif kind == op.POWER:
            do.power(r, out, a, b, c)
        elif kind == op.LESS:
            do.less(r, out, a, b, c)
        elif kind == op.AT_MOST:
            do.at_most(r, out, a, b, c)
        elif kind == op.EQUAL:
            do.equal(r, out, a, b, c)
        elif kind == op.SELECT:
            do.select(r, out, a, b, c)
        elif kind == op.WITHIN:
            do.within(r, out, a, b, c)
        elif kind == op.POSITION:
            do.position(r, out, a, b, c)
        elif kind == op.NEARER:
            do.nearer(r, out, a, b, c)
        elif kind == op.DEFINED:
            do.defined(r, out, a, b, c)
        elif kind == op.COPY:
            do.copy(r, out, a, b, c)
        elif kind == op.GATHER:
            gather(r, out, a, tables[b])
        elif kind == op.SEARCH:
            search(r, out, a, tables[b])
        elif kind == op.COUNTER:
            _fill(r, out, counter)
            for lane in range(WIDTH if asked >= 0 else 0):
                r[out, lane] = counter // WIDTH * WIDTH + lane
        elif kind == op.SET_COUNTER:
            counter = int(min(max(_least(r, a, _STEPS) if b else _most(r, a, 0.0), 0.0), _STEPS))
        elif kind == op.RUN:
            left = int(max(_least(r, a, _STEPS), 1.0))
        elif kind == op.NEXT:
            counter += a
            left -= 1
            if left > 0:
                at = c
        elif kind == op.JUMP:
            done += max(at - c, 0)
            at = c
        elif kind == op.UNLESS:
            if not some(
                (load(r, a, 0) > 0.0) | (load(r, a, 1) > 0.0) | (load(r, a, 2) > 0.0) | (load(r, a, 3) > 0.0)
            ):
                at = c
        elif kind == op.PHASE:
            phase = _least(r, a, INF)
            for part in range(PARTS):
                phase = NAN if some(load(r, a, part) != phase) else phase
        elif kind == op.IF_MIXED:
            at = at if phase == phase else c
        elif kind == op.RECALL or kind == op.RECALL_WEIGH:
            if 0 <= counter < _STEPS and phase == phase:
                page = np.uint64(b * MEMO_PAGES + counter // WIDTH)
                if phases[page] != phase:
                    asked = at - 1
                    continue
                known, at = memo[page, np.uint64(counter % WIDTH)], c
                if kind == op.RECALL:
                    _fill(r, out, known)
                else:
                    weigh = np.uint64(c - 1)
                    _weigh_by(r, code[weigh, 1], code[weigh, 2], known, code[weigh, 4])
        elif kind == op.REMEMBER:
            if asked >= 0:
                filled = b * MEMO_PAGES + counter // WIDTH
                for part in range(PARTS):
                    store(memo, filled, part, load(r, a, part))
                phases[filled], at, asked = phase, asked, -1
        elif kind == op.ROWS:
            rows = out
            low, high = _choose_rows(r, out, a, b, len(sheet) // columns)
            reached = max(reached, high)
        elif kind == op.POST:
            for row in range(low, high):
                for part in range(PARTS):
                    posted = where(load(r, rows, part) == row, load(r, a, part), 0.0)
                    store(sheet, row * columns + b, part, load(sheet, row * columns + b, part) + posted)
        elif kind == op.FETCH:
            for part in range(PARTS):
                found = spread(0.0)
                for row in range(low, high):
                    found = where(load(r, rows, part) == row, load(sheet, row * columns + b, part), found)
                store(r, out, part, found)
        else:
            return done, reached
