"""Whatever a source holds, the answer is a sound table or an InputError."""

import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rates.samples import HMD, SELECT, SOA_CSV, ULTIMATE, eiopa, part, xtbml
from rates.test_files import parquet
from thiele.analysis.tables import tables
from thiele.errors import InputError
from thiele.rates import read_table
from thiele.rates.table_options import RULES

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = {
    "list": ("sex,age,qx\nM,40,0.1\nM,41,1\nF,40,0.2\nF,41,0.3\n", {}),
    "curve": ("t;rate\n1;0,01\n2;0,02\n5;0,03\n", {"interpolate": "forward"}),
    "select": ("age,1,2\n40,0.1,0.2\n41,0.3,0.4\n", {"across": "policy_year", "select_rows": "entry_age"}),
    "scale": ("age,2020,2021\n40,0.01,0.02\n41,0,0\n", {"across": "year", "improvement_from": 2019}),
    "survivors": ("age,lx\n0,100\n1,50\n2,0\n", {"survivors": True}),
    "blocks": ("x,qx,,x,qx\n<= 40,0.1,,1,NA\n41,0.2,,2,0.3\n", {"columns": "A:B", "rename": {"#A": "age"}}),
    "prophet": ("NUMLINES,2\n!2,AGE,M,F\n*,40,0.1,0.2\n*,41,0.3,0.4\n", {"across": "sex", "close": True}),
    "hmd": (HMD, {"where": {"year": 2019}}),
    "export": (SOA_CSV, {}),
    "xtbml": (xtbml(part(["Age", "Duration"], SELECT), part(["Age"], ULTIMATE)), {}),
    "parquet": (parquet(sex=["M", "F"], age=[1, 1], qx=[0.1, None]), {}),
    "eiopa": (eiopa(), {"sheet": "RFR_spot_no_VA", "value": "Euro"}),
}
TOKENS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"x", b"01", b"+", b'"', b"\n", b",", b"\0", b"\xff"]
TOKENS += [b"Age", b"Year", b"Duration", b"Axis", b"value", b"1,000", b"0.5", b"99999999999999999999"]


def check(source):
    with suppress(InputError):
        table = read_table("fuzz", source, Path())
        assert table.values.shape == tuple(len(key.levels) for key in table.keys)
        assert not np.isinf(table.values).any()
        assert all(key.is_text or (key.levels[1:] > key.levels[:-1]).all() for key in table.keys)
        assert "Keys" in str(tables(source))


def mutated(data, rng):
    pieces = re.findall(rb"[\w.]+|[^\w.]", data, re.DOTALL)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at : at + rng.choice([0, 1, 1, 1, 8])] = [rng.choice(rng.choice([TOKENS, pieces]))]
    return b"".join(pieces)


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files(tmp_path, kind, rounds=120):
    content, options = SAMPLES[kind]
    data, path = content.encode() if isinstance(content, str) else content, tmp_path / "table"
    path.write_bytes(data)
    assert read_table("whole", {"file": str(path), **options}, tmp_path).values.size
    rng = random.Random(kind)
    for _ in range(rounds):
        path.write_bytes(mutated(data, rng))
        check({"file": str(path), **options})


NAMES = st.sampled_from(["age", "entry_age", "year", "t", "policy_year", "sex", "value", "1", "2", ""])
SCALARS = st.one_of(
    NAMES,
    st.sampled_from([0, 1, 2, 3, -1, 0.5, 2020, 1e308, 5e-324, 10**400, True, "linear", "forward"]),
    st.floats(),
)
COLUMNS = st.integers(1, 3).flatmap(
    lambda n: st.dictionaries(
        NAMES, st.lists(st.integers(0, 3) | SCALARS, min_size=n, max_size=n), max_size=3
    )
)
ANYTHING = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner))
OPTIONS = st.dictionaries(st.sampled_from([*RULES, "by"]), SCALARS | ANYTHING, max_size=2)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(COLUMNS, OPTIONS, st.booleans())
def test_any_inline_table_and_options(columns, options, is_joined):
    check({"by": "kind", "a": columns, "b": columns, **options} if is_joined else {**columns, **options})
