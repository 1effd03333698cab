"""The examples in docs/tables.md."""

import re
import tomllib
from pathlib import Path

import pytest

MANUAL = (Path(__file__).parents[2] / "docs" / "tables.md").read_text(encoding="utf-8")


def test_every_example_is_read_and_the_worked_one_is_right(read):
    blocks = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    found = {
        name: read(source) for block in blocks for name, source in tomllib.loads(block)["tables"].items()
    }
    improved = found["base"].lookup(age=65) * found["scale"].lookup(age=65, year=2026)
    assert improved == pytest.approx(0.00656, abs=5e-6)  # half the last printed digit
    assert found["annuitants"].lookup(sex="M", age=65) == 0.008106
