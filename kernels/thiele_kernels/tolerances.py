"""How near two times must be to count as one. All are in months, and each is wider than the one before."""

# A jump that rounding has put so far behind a date is still to come.
ROUNDING = 1e-12

# A continuous product's formulas are read no nearer to a stop than this.
INSIDE_STOP = 1e-10

# The engine's own dates: far below any gap between two of them, and far above their rounding.
SAME_DATE = 1e-9

# What holds after a stop is read this far past it, and so past every date that is the same as the stop.
PAST_STOP = 2e-9

# Times and keys in users' formulas: 30 + 12 * (1 / 12) must find the row of age 31.
SAME_TIME_YEARS = 1e-9
SAME_TIME = 12 * SAME_TIME_YEARS

# So long before a pole of an intensity, everyone who is left goes at once.
BEFORE_POLE = 1e-6

# A duration or a term that a user gives this near a whole month is that month.
WHOLE_MONTH_YEARS = 1e-4
WHOLE_MONTH = 12 * WHOLE_MONTH_YEARS + ROUNDING
