import errno
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import thiele
from runs import books
from thiele.cli import main

HEAVY = {"pandas", "rich", "matplotlib", "jinja2", "scipy.linalg", "distributed"}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds cover.toml and book/, on a screen of 80 columns."""
    books.write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["thiele", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        said = capsys.readouterr()
        assert ended.value.code == status, said.err
        return SimpleNamespace(out=said.out, err=said.err)

    return run


def row(text, title, label):
    """The cells of one row of a printed table."""
    lines = text[text.index(f"\n{title}") :].splitlines()
    return next(line.split() for line in lines[2:] if line.split()[:1] == [label])


def test_value_prints_totals_scenarios_and_the_reserve_table(command):
    said = command("value cover.toml book -o run --by branch")
    book = pq.read_table("book")
    base, worse = books.reserve(book).sum(), books.reserve(book, books.STRESSED_Q).sum()
    count, amounts = np.asarray(book["count"]), np.asarray(book["sum_assured"])
    assert "200 read, 200 valued" in said.out
    assert row(said.out, "Totals", "cover") == ["cover", str(count.sum()), f"{base:,.0f}", f"{base:,.0f}"]
    assert row(said.out, "By group", "total")[-1] == f"{base:,.0f}"
    change = [f"{worse:,.0f}", f"{worse - base:,.0f}", f"{worse / base - 1:+.2%}"]
    assert row(said.out, "Scenarios", "worse")[1:] == change
    first_year = [f"{base:,.0f}", f"{base:,.0f}", f"{books.Q * count @ amounts:,.0f}"]
    assert row(said.out, "Reserve table", "0")[1:] == first_year
    assert "duration" in said.err  # it took its default
    monthly = command("value cover.toml book -o monthly --every month")
    assert row(monthly.out, "Reserve table", "0")[1:] == first_year


def test_thousands_of_groups_and_huge_amounts_fit_a_small_screen(command):
    book = books.book(3000)
    labels = [f"\x1b[31m{n} and a name that goes on for far too long" for n in range(3000)]
    pq.write_table(books.replaced(book, branch=labels, sum_assured=[1e17] * 3000), "huge.parquet")
    said = command("value cover.toml huge.parquet -o run --by branch --with std,net --sum term").out
    assert "\x1b" not in said
    assert "The 10 largest reserves of 3,000 groups" in said
    assert len(said.splitlines()) < 70
    assert max(map(len, said.splitlines()[:-1])) <= 80
    assert f"{np.asarray(book['count']) @ np.asarray(book['term']):,}" in said


def test_amounts_are_scaled_only_to_fit(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "39")
    said = command("value cover.toml book -o run").out
    assert (
        row(said, "Totals, in thousands", "cover")[-1]
        == f"{books.reserve(pq.read_table('book')).sum() / 1e3:,.0f}"
    )


def test_every_option_reaches_the_run(command):
    options = "--date 2026-12-31 --set 'interest=interest + 0.01' --set q_death=0.01 --by branch --by term"
    options += " --every quarter --outputs totals,paths --with fpt --with std --scenarios none --floor 0"
    said = command(f"value cover.toml book -o run {options} --keep entry_age --sum term --threads 3 --quiet")
    assert said.out == said.err == ""
    assert json.loads(Path("run/run.json").read_text())["options"] == {
        "date": "2026-12-31",
        "set": {"interest": "interest + 0.01", "q_death": "0.01"},
        "by": ["branch", "term"],
        "every": "quarter",
        "outputs": ["totals", "paths"],
        "measures": ["std", "fpt"],
        "scenarios": ["base"],
        "keep": ["entry_age"],
        "sum": ["term"],
        "floor": "0",
        "on_error": "stop",
        "threads": 3,
        "cluster": None,
    }


def test_bad_rows_stop_with_2_or_are_skipped_with_3(command):
    pyarrow.csv.write_csv(books.with_empty_amount(books.book(1), 0), "bad.csv")
    assert (
        "bad.csv, row 2 (policy 0), column sum_assured" in command("value cover.toml bad.csv -o run", 2).err
    )
    for again in ("", "--resume"):
        said = command(f"value cover.toml bad.csv -o run --on-error skip {again}", 3)
        assert "Rejected 1 of 1 rows; see run/rejected.parquet" in said.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("value cover.toml book", "--out"),
        ("value cover.toml book -o ''", "not the name of a folder"),
        ("value absent.toml book -o run", "no such file"),
        ("value cover.toml book -o run --set interest", "NAME=VALUE"),
        ("value cover.toml book -o run --set a=1 --set a=2", "twice"),
        ("value cover.toml book -o run --threads many", "--threads"),
        ("report book", "no complete run"),
        ("demo --policies 0 -o shown", "1 or more"),
    ],
)
def test_bad_usage_exits_with_2(command, line, words):
    assert words in command(line, 2).err


def test_a_full_disk_exits_with_1_and_says_how_to_go_on(command, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    assert re.search("No space left.*--resume", command("value cover.toml book -o run", 1).err, re.DOTALL)


def test_check_groups_bad_rows_by_cause_across_files(command):
    empty = books.replaced(books.book(40), sum_assured=[None] * 39 + [1.0])
    short = books.replaced(books.book(3), term=[0, -1, 5])
    books.write_files(Path("faulty"), [empty, short, empty, books.book(2).drop_columns("term")])
    said = command("check cover.toml faulty", 2).err
    assert "78 rows, column sum_assured" in said
    assert "and 75 more" in said
    assert "2 rows, column term" in said
    assert "0003.parquet" in said
    assert "1 problem, 80 bad rows among 83" in said
    with pytest.raises(thiele.InputError) as caught:
        thiele.check("cover.toml", "faulty")
    assert [problem.row for problem in caught.value.problems] == [None, 1, 2, 3, 1, 2]


def test_check_warns_of_what_is_suspect_and_lists_all_of_a_models_problems(command):
    assert "no problems, no bad rows among 200" in command("check cover.toml book").out
    said = command("check cover.toml --set interest=5").out
    assert re.search("Warning: .*interest", said)
    assert "sum_assured" in said
    Path("broken.toml").write_text("".join(f"key{n} = 1\n" for n in range(30)) + books.MODEL)
    assert "key29" in command("check broken.toml book", 2).err


def test_compare_exits_with_4_on_a_difference(command):
    command("value cover.toml book -o a")
    command("value cover.toml book -o b --set interest=0.04")
    assert "Equal" in command("compare a a").out
    assert "differing: 400" in command("compare a b -o differences.csv", 4).out
    assert "report.html" in command("report a").out
    assert "report.html is older" in command("value cover.toml book -o a --overwrite").err


def test_explain_and_matrix_print_one_policy(command):
    said = command("explain cover.toml book --policy 7").out
    assert "pv_claims" in said
    assert max(map(len, said.splitlines())) <= 80
    assert "Always 0: reserve_dead." in said
    said = command("matrix cover.toml book --policy 7 --years 2").out
    alive = (1 - books.Q) ** 2
    assert row(said, "Probability", "2") == ["2", "alive", f"{alive:.7f}", f"{1 - alive:.7f}"]


def test_the_reserve_table_says_when_future_business_is_not_in_it(command):
    for duration in (0, -1):
        pq.write_table(books.book(2).append_column("duration", [[0, duration]]), "new.parquet")
        said = command("value cover.toml new.parquet -o run --overwrite").out
        assert ("Year 0 is not the total" in said) == (duration < 0)


def test_wide_characters_keep_the_columns_in_line(command):
    pq.write_table(books.replaced(books.book(3), branch=["東京", "Oslo", "東京" * 20]), "wide.parquet")
    said = command("value cover.toml wide.parquet -o run --by branch").out
    lines = said.split("By group\n")[1].split("\n\n")[0].splitlines()
    assert len({len(line) + line.count("東") + line.count("京") for line in lines}) == 1
    assert "東京" * 6 + "..." in said


def test_the_commands_on_tables_and_experience(command):
    assert "tmi-2011" in command("tables").out
    fitted = json.loads(command("fit gompertz bundled:tmi-2011 --where sex=M --json").out)
    assert set(fitted["parameters"]) == {"B", "c"}
    Path("spells.csv").write_text("policy_id,from,to,start_age,end_age\nA,well,ill,40,40.25\n")
    assert command("experience spells.csv -o rates.csv").out.splitlines()[1].split()[3:6] == [
        "0.25",
        "1",
        "4",
    ]


def test_the_demo_writes_a_report_and_replaces_only_a_demo(command):
    for _ in range(2):
        said = command("demo --policies 300 -o shown")
        assert "300 read" in said.out
        assert "Warning" not in said.err
    assert Path("shown/report.html").exists()
    command("value cover.toml book -o mine")
    for _ in range(2):
        assert "not a demo" in command("demo --policies 10 -o mine", 2).err


def test_every_public_name_is_a_function_whatever_was_imported():
    assert all(callable(getattr(thiele, name)) for name in thiele.__all__ * 2)


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [("--help", {"numba", "numpy", "pyarrow"}), ("value cover.toml book -o run --by branch", HEAVY)],
)
def test_the_command_imports_no_more_than_it_needs(command, line, unwanted):
    call = [sys.executable, "-X", "importtime", "-m", "thiele", *line.split()]
    imported = set(
        re.findall(r"\| +([\w.]+)$", subprocess.check_output(call, stderr=subprocess.STDOUT, text=True), re.M)
    )
    assert "typer" in imported
    assert not imported & unwanted


def test_explain_gives_every_amount_the_same_decimals(command):
    said = command("explain cover.toml book --policy 7").out
    decimals = len(re.search(r"^pv_claims +[\d,]+\.(\d+)$", said, re.MULTILINE)[1])
    amounts = []
    for panel in said[said.index("\nSteps") + 6 :].split("\n\n"):
        names, _, first, *_ = (line.split() for line in panel.strip().splitlines())
        amounts += [c for n, c in zip(names, first, strict=True) if n.startswith(("cf_", "pv_", "reserve_"))]
    assert len(amounts) >= 3
    assert {len(amount.partition(".")[2]) for amount in amounts} == {decimals}


def test_groups_that_differ_only_in_spelling_get_a_warning(command):
    for offices, is_split in ((["North", "NORTH "], True), (["North", "South"], False)):
        pq.write_table(books.book(2).append_column("office", [offices]), "new.parquet")
        said = command("value cover.toml new.parquet -o run --by office --overwrite").err
        assert ("separate groups of office" in said) == is_split
        assert any("separate groups" in text for text in thiele.read("run").run["warnings"]) == is_split


def test_a_quoted_pattern_stays_one_argument_on_windows(command, monkeypatch):
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    assert "200 read" in command("value cover.toml 'book/*.parquet' -o run").out


def test_totals_that_miss_a_row_exit_with_1(command, monkeypatch):
    monkeypatch.setattr("thiele.runs.run.require_rows", lambda portfolio, _: setattr(portfolio, "rows", 201))
    assert "count 200 rows, but 201 were read" in command("value cover.toml book -o run", 1).err
