"""The page names files that exist, and its model gives the listing and the result that it shows."""

import re
from pathlib import Path

import pandas as pd
import pytest

import thiele
from docs.manual import FENCE, ROOT, blocks, text

PAGE = "docs/architecture.md"


def test_every_file_and_folder_exists():
    roots = ROOT, ROOT / "kernels/thiele_kernels", ROOT / "portfolio/thiele/engine"
    paths = re.findall(r"`([\w./]+(?:/|\.py))`", FENCE.sub("", text(PAGE)))
    assert len(paths) > 40
    assert [path for path in paths if not any((root / path).exists() for root in roots)] == []


def test_every_equation_is_on_the_map():
    files = {path.name for path in ROOT.glob("kernels/thiele_kernels/markov/*.py")}
    missing = {name for name in files if f"`markov/{name}`" not in text(PAGE)}
    assert missing == {"__init__.py", "diagram.py"}


def test_the_model_gives_its_listing_and_its_result(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (model,), (script,), (shown,) = (blocks(PAGE, language) for language in ("toml", "python", "text"))
    Path("model.toml").write_text(model)
    exec(script, {})
    # The numbers of registers and tables change with any line that is left out.
    lines = [re.escape(re.sub(r" *#.*", "", line)) for line in shown.splitlines()]
    lines = [r"(?:.*\n)*?" if line.endswith(r"\.\.\.") else line + "\n" for line in lines]
    printed = capsys.readouterr().out
    assert re.search(re.sub(r"\b(r|table\\ )\d+", r"\1\\d+", "".join(lines)), printed), printed

    (figure,) = re.findall(r"the reserve is .* = ([\d.]+)\.", text(PAGE))
    result = thiele.value("model.toml", pd.DataFrame({"term": [2], "sum_assured": 1000}), quiet=True)
    assert result.policies["reserve"][0] == pytest.approx(float(figure), rel=1e-14)
