"""The sizes past which Thiele refuses an input."""

MODEL_BYTES = 5_000_000
INCLUDED_FILES = 1_000
FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 200
PRODUCT_TERMS = 300_000  # distinct ones, in its formulas
CALLED_TERMS = 300_000  # that calls with keywords come to when written out, in all products and scenarios
FREE_CALLED_TERMS = 250  # of each product in each scenario, so that many plain ones are within the limit
STATES = 100
TRANSITIONS = 1_000
CASHFLOWS = 200
ACCOUNTS = 100
PRODUCTS = 1_000
SCENARIOS = 1_000
RISKS = 200
YEARS = 150  # a term, an age, or the wait until issue
SIMULATIONS = 100_000
TABLE_CELLS = 20_000_000
SIMULATED_TABLE_CELLS = 200_000_000  # of one that is keyed by simulation
UNPACKED_BYTES = 1_000_000_000
RESULT_ROWS = 20_000_000
RESULT_CELLS = 500_000_000  # 4 GB, which is held in memory
