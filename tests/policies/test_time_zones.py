import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import thiele
from policies.reading import read, saved_workbook
from runs.books import MODEL
from thiele.policies import Needs, ReadOptions, open_policies


def column(values, kind=None):
    return pa.table({"x": pa.array(values, kind)})


def warnings(source, **options):
    (file,) = open_policies(source, ReadOptions(**options))
    file.pieces(Needs(dates=frozenset("x")), 100)
    return file.warnings


@pytest.mark.parametrize("zone", ["Asia/Jakarta", "Europe/Berlin", "Europe/London", "America/Santiago"])
@pytest.mark.parametrize("clock", [timedelta(), timedelta(hours=23, minutes=59, seconds=59)])
def test_an_instant_is_on_its_local_day(zone, clock):
    days = [datetime(1960, 1, 1) + timedelta(days) for days in range(0, 36_000, 5)]
    instants = [(day + clock).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC) for day in days]
    expected = [instant.astimezone(ZoneInfo(zone)).date().isoformat() for instant in instants]
    for stored, setting in (
        (None, zone),
        ("UTC", zone),
        ("+00:00", zone),
        (zone, None),
        (zone, "Asia/Tokyo"),
    ):
        table = column([*instants, None], pa.timestamp("ms", stored))
        assert read(table, dates="x", time_zone=setting)["x"] == [*expected, None]


def test_a_fixed_offset_is_a_zone():
    table = column([datetime(2020, 3, 15, 3, 15, tzinfo=UTC)], pa.timestamp("s", "-03:30"))
    assert read(table, dates="x")["x"] == ["2020-03-14"]


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        *(
            (f"2020-03-14{time}", 15)
            for time in (" 17:00:00", "T17:00:00.000Z", " 17:00:00+00", " 17:00 UTC")
        ),
        ("3/14/2020 5:00 PM", 15),
        ("2020-03-14 17:00:00 +0000", 15),
        ("2020-03-14 16:59:59", 14),
        ("2020-03-14T23:00:00+07:00", 14),
        ("2020-03-14", 14),
    ],
)
def test_a_timestamp_in_text_follows_the_setting(cell, day):
    found = read(column([cell, "?", None]), dates="x", time_zone="Asia/Jakarta")
    assert found["x"] == [f"2020-03-{day}", "?", None]


def test_a_timestamp_in_a_workbook_follows_the_setting(tmp_path):
    path = saved_workbook(tmp_path, [["x"], [datetime(2020, 3, 14, 17)]])
    assert read(path, dates="x", time_zone="Asia/Jakarta")["x"] == ["2020-03-15"]


@pytest.mark.parametrize("stored", [lambda moment: moment, str])
def test_only_a_column_that_is_wholly_at_midnight_holds_dates(stored):
    midnights = [stored(datetime(2020, 3, 15))] * 40_000
    for last, day in ((datetime(9999, 12, 31, 23, 59), 15), (datetime(2020, 3, 15, 9), 14)):
        found = read(column([*midnights, stored(last)]), dates="x", time_zone="America/New_York")
        assert found["x"][0] == f"2020-03-{day}"
    in_utc = column([stored(datetime(2020, 3, 15, tzinfo=UTC))])
    assert read(in_utc, dates="x", time_zone="America/New_York")["x"] == ["2020-03-14"]


@pytest.mark.parametrize("stored", [lambda moment: moment, str])
@pytest.mark.parametrize(
    ("hours", "told"),
    [([17, 17], "17:00"), ([5], "05:00"), ([23, 22], "22:00 or 23:00"), ([0, 0], None), ([9, 17], None)],
)
def test_one_time_of_day_gets_a_warning(stored, hours, told):
    moments = [datetime(2020, 3, 1 + i, hour) for i, hour in enumerate(hours)]
    table = column([None, stored(datetime(9999, 12, 31)), *map(stored, moments)])
    assert [f"column x are all at {told};" in text for text in warnings(table)] == ([True] if told else [])
    assert not warnings(table, time_zone="Asia/Jakarta")


def test_another_time_late_in_the_file_ends_the_doubt():
    assert not warnings(column([datetime(2020, 3, 1, 17)] * 10_000 + [datetime(2020, 3, 1, 9)]))


def test_a_run_warns_or_obeys_and_keeps_a_zone(tmp_path):
    seen = pa.array([datetime(2020, 1, 1, tzinfo=UTC)], pa.timestamp("us", "Asia/Jakarta"))
    policy = {"entry_age": [40], "term": [10], "sum_assured": [1], "seen": seen}
    pq.write_table(pa.table(policy | {"issue_date": [datetime(2019, 12, 31, 17)]}), tmp_path / "p.parquet")
    for name, setting, duration in (
        ("utc", "", 7 + 1 / 31 / 12),
        ("local", "time_zone = 'Asia/Jakarta'\n", 7),
    ):
        (model := tmp_path / "model.toml").write_text(setting + MODEL)
        options = {"date": date(2026, 12, 31), "keep": ["duration", "seen"], "out": tmp_path / name}
        thiele.value(model, tmp_path / "p.parquet", scenarios="none", **options)
        results = pq.read_table(tmp_path / name / "policies")
        assert results["duration"][0].as_py() == pytest.approx(duration, abs=1e-10)
        assert (results["seen"].chunk(0), results["scenario"].type) == (seen, pa.string())
        recorded = json.loads((tmp_path / name / "run.json").read_text())["warnings"]
        assert any("issue_date" in text and "time_zone" in text for text in recorded) == (not setting)
