"""Follows each page from top to bottom in an empty folder, as a reader would.

A block with title="NAME" is saved as that file, and one with append="NAME" is added to it. `sh` blocks are
run. So are `console` blocks, whose output must match, with ... for what is left out. A `python` block must
print what its comments say. This keeps the pages true to Thiele; other tests show that Thiele is right.
"""

import re
import shlex
import signal
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest

import thiele
from docs.manual import FENCE, blocks, text
from thiele.cli import main
from thiele.rates import read_table

DEMO_POLICIES = 300


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(line):
        words = shlex.split(line.removeprefix("uv run "), comments=True)
        words = [word for word in words if not word.startswith((">", "2>"))]
        assert words[0] == "thiele"
        if words[1] == "demo":
            words += ["--policies", str(DEMO_POLICIES)]
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ended:
            main()
        said = capsys.readouterr()
        assert ended.value.code == int(line.partition("# exits with")[2] or 0), said.err
        return said.err + said.out

    return run


@pytest.fixture
def follow(command, capsys):
    def run(page):
        """Returns all that the page's commands printed."""
        printed = []
        for language, note, body in FENCE.findall(text(page)):
            if file := re.fullmatch(r'(title|append)="(.+)"', note):
                with Path(file[2]).open("w" if file[1] == "title" else "a", encoding="utf-8") as saved:
                    saved.write(body)
            elif language == "sh":
                printed += [command(line) for line in body.splitlines() if "uv run pytest" not in line]
            elif language == "console":
                line, shown = body.removeprefix("$ ").split("\n", 1)
                printed.append(command(line))
                pattern = ".*".join(map(re.escape, re.split(r"\.\.\.\n?", shown)))
                assert re.fullmatch(pattern, printed[-1].replace("\\", "/"), re.DOTALL), printed[-1]
            elif language == "python":
                exec(body, {})
                assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*# (.+)", body)
        return "".join(printed)

    return run


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/year-end.md",
        "docs/savings.md",
        *(
            f"docs/{name}.md"
            for name in (
                "first-valuation",
                "commands",
                "papers",
                "tables",
                "capital",
                "movement",
                "simulations",
            )
        ),
    ],
)
def test_a_page_does_what_it_shows(follow, page):
    printed = follow(page)
    assert printed
    assert "Warning" not in printed


def test_the_python_that_compares(follow):
    assert blocks("docs/reconcile.md", "python")
    follow("docs/reconcile.md")


def test_estimated_rates_serve_as_a_table(follow):
    follow("docs/experience.md")
    (table,) = blocks("docs/experience.md", "toml")
    source = tomllib.loads(table)["tables"]["inception"]
    inception = read_table("inception", source, Path.cwd(), file="model.toml")
    assert inception.lookup(age=42) == 2  # one life falls sick, in the half year that is seen at that age


def test_the_schedulers_command_is_safe_to_repeat(follow):
    thiele.example("term", ".")
    Path("extract").mkdir()
    Path("policies.csv").rename("extract/policies.csv")
    follow("docs/batch.md")
    record = Path("runs/2026-q4/run.json").read_text()
    follow("docs/batch.md")
    assert Path("runs/2026-q4/run.json").read_text() == record


def test_the_messy_extract_gives_its_result(follow, command):
    assert "450,500.5" in follow("docs/policies.md")
    result = thiele.read("results")
    assert result.rejected["row"].tolist() == [8]
    page = text("docs/policies.md").replace("−", "-")
    assert len(result.policies) == 3
    for policy in result.policies.itertuples():
        assert f"| {policy.policy_id} | {policy.entry_age:.0f} | {policy.duration:.4f} |" in page
    Path("model.toml").write_text(re.sub("date_format.*", "", Path("model.toml").read_text()))
    refusal = command("thiele value model.toml extract.csv -o again --on-error skip  # exits with 2")
    assert re.search("row 4.*date_format", refusal, re.DOTALL)
