"""The lane machine's instructions. This module imports no Numba, so that programs can be built without it.

An instruction is five integers: (opcode, out, a, b, c). Unless its comment says otherwise, the last four are
registers, each of which holds one number for every lane.
"""

WIDTH = 64  # lanes in a block: more would spread a dispatch further, but push the registers out of the cache
MEMO_PAGES = 57  # of WIDTH steps each: the months of the longest wait for issue, and of the longest term

(
    ADD,
    SUBTRACT,
    MULTIPLY,
    DIVIDE,
    QUOTIENT,  # a / b, undefined where b is 0
    FMA,  # a * b + c
    DEDUCT,  # c - a * b
    MULTIPLY_ADD,  # as FMA, but rounded twice, as users' formulas are
    WEIGH,  # a * b + c, but c where a is 0, whatever b is
    MIN,
    MAX,
    ABS,
    SQRT,
    FLOOR,
    CEIL,
    SNAP,  # the whole number that is within b of a, or else a
    ROUND,  # a to the nearest multiple of c / b, halves away from zero
    EXP,
    EXPM1,
    LOG,
    LOG1P,
    POWER,
    LESS,  # comparisons give 1, 0, or NaN for a NaN
    AT_MOST,
    EQUAL,
    SELECT,  # b where a is true, c where it is 0, NaN where it is NaN
    WITHIN,  # a where b <= a <= c, else NaN
    POSITION,  # min(a, c) - b, or NaN where a < b
    NEARER,  # a - b where that is below c and not clearly negative, else c
    DEFINED,  # 0 for a NaN, else 1
    COPY,
    GATHER,  # cell a of table b, or NaN
    SEARCH,  # the last of the ascending levels in table b that is at or below a; -1 if there is none
    COUNTER,  # the step counter, which all lanes share
    SET_COUNTER,  # to the largest lane of a, or to the smallest if the integer b is 1
    RUN,  # take as many steps as the smallest lane of a
    NEXT,  # move the counter by the integer a; go back to instruction c until the run is over
    JUMP,  # to instruction c
    UNLESS,  # jump to instruction c unless some lane of a is above 0
    PHASE,  # a is the time of step 0; blocks whose lanes agree on it share the memo
    IF_MIXED,  # jump to instruction c if they do not
    RECALL,  # if memo slot b knows this step, read it and jump to instruction c
    RECALL_WEIGH,  # the same, but first apply to it the WEIGH that stands before instruction c
    REMEMBER,  # a, in memo slot b
    ROWS,  # a is the sheet row of each lane where b is true, for the next POSTs and FETCHes
    POST,  # add a to sheet column b
    FETCH,  # read sheet column b
    HALT,
) = range(48)
