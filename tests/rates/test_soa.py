"""XTbML, the SOA's CSV export and soa:NUMBER."""

import math

import numpy as np
import pytest

from rates.samples import SELECT, SOA_CSV, ULTIMATE, part, xtbml
from rates.soa_survey import numbers, survey
from thiele import limits

BY_AGE = part(["Age"], ULTIMATE)
BY_BOTH = part(["Age", "Duration"], SELECT)


def rates(table, entry_age, years):
    return [table.lookup(age=entry_age + k, policy_year=k + 1) for k in range(years)]


@pytest.mark.parametrize(("axis", "first"), [("Duration", 1), ("Duation", 0)])
def test_select_rates_run_into_the_ultimate_ones(read, axis, first):
    select = {(age, year - 1 + first): q for (age, year), q in SELECT.items()}
    table = read(content=xtbml(part(["Age", axis], select), BY_AGE))
    assert rates(table, 41, 7) == [SELECT[41, 1], SELECT[41, 2], 0.3, 0.4, 1, 1, 1]
    assert np.isnan([*rates(table, 43, 2), *rates(table, 39, 3)]).all()
    assert rates(table, 39, 4)[-1] == 0.2


def test_british_files_must_say_how_select_rows_are_keyed(read, refusal):
    content = xtbml(BY_BOTH, part(["Age", "Duration"], ULTIMATE))
    assert "select_rows" in refusal(content=content)
    assert "select_rows" in refusal(content=content, part=1)
    assert rates(read(content=content, select_rows="age"), 40, 3) == [SELECT[40, 1], SELECT[41, 2], 0.2]
    assert rates(read(content=content, select_rows="entry_age"), 40, 3) == [SELECT[40, 1], SELECT[40, 2], 0.2]


def test_a_select_part_alone_ends_with_its_select_period(read):
    table = read(content=xtbml(BY_BOTH, BY_AGE), part=1)
    assert table.lookup(entry_age=41, policy_year=2) == SELECT[41, 2]
    assert math.isnan(table.lookup(entry_age=41, policy_year=3))
    assert read(content=xtbml(BY_BOTH), extend=True).lookup(entry_age=41, policy_year=3) == SELECT[41, 2]


def test_only_calendar_years_are_called_year(read):
    def first_key(year, **about):
        return read(content=xtbml(part(["Year", "Age"], {(year, 40): 0.1}), **about)).keys[0].name

    assert [first_key(2020), first_key(3)] == ["year", "claim_year"]
    assert first_key(1950, name="Generation Table for Men") == "birth_year"


def test_the_csv_export(read):
    table = read(content=SOA_CSV.encode("cp1252"))
    assert rates(table, 40, 4) == [0.00009, 0.002, 0.2, 0.3]
    assert math.isnan(table.lookup(age=42, policy_year=2))
    assert read(content=SOA_CSV, part=2).lookup(age=43) == 0.3
    assert table.notes[0] == "Atlantis – Male, ANB (Insured Lives Mortality)"


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (xtbml(BY_AGE, BY_AGE), {}, "part = N"),
        (xtbml(BY_AGE), {"part": 2}, "no part 2"),
        (xtbml(part(["Age"], ULTIMATE, scaling=3)), {}, "scaling factor is 3"),
        (xtbml(part(["Age"], {(5,): 0.1, (10,): 0.2})), {}, "step from 5 to 10"),
        (
            xtbml(part(["Age"], {(0,): 0.1, (1,): 0.2}), part(["Age"], {(5,): 0.1, (10,): 0.2})),
            {"part": 1},
            "step from 1 to 5",
        ),
        (
            xtbml(BY_BOTH, part(["Age"], {(40,): 0.1, (41,): 0.2, (42,): 0.3})),
            {},
            "may not be by attained age",
        ),
        (xtbml(part(["Age"], SELECT)), {}, "do not match its axes"),
        (xtbml(part(["Age"], {(1,): "none yet"})), {}, "'none yet' is not a number"),
        (xtbml(BY_AGE)[:-20], {}, "damaged"),
        (xtbml(), {}, "no table"),
        ("<html><body>Not found</body></html>", {}, "not an XTbML table"),
        ('<!DOCTYPE XTbML [<!ENTITY q "0.1">]><XTbML>&q;</XTbML>', {}, "XML entities"),
        ('<!DOCTYPE XTbML [<!ENTITY q SYSTEM "table.dat">]><XTbML>&q;</XTbML>', {}, "XML entities"),
    ],
    ids=lambda value: value if isinstance(value, str) and "<" not in value else "",
)
def test_files_that_would_be_misread_are_refused(refusal, content, options, words):
    assert words in refusal(content=content, **options)


def test_the_size_of_an_xml_file_is_limited(refusal, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    assert "larger than the limit" in refusal(content=xtbml(BY_AGE))


@pytest.mark.parametrize(
    ("number", "options", "keys", "published"),
    [
        (2585, {}, {"age": 65}, 0.008106),
        (428, {}, {"age": 54, "policy_year": 15}, 0.00541),
        (428, {}, {"age": 55, "policy_year": 16}, 0.00623),
        (1076, {}, {"age": 16, "policy_year": 17}, 0.00041),
        (1076, {}, {"age": 123, "policy_year": 25}, 1),
        (1447, {}, {"age": 41, "policy_year": 2}, 0.0011),
        (2360, {"select_rows": "age"}, {"age": 41, "policy_year": 2}, 0.000962),
        (811, {}, {"age": 60, "policy_year": 1}, 0.00513),
        (811, {}, {"age": 61, "policy_year": 2}, 0.00855),
        (2583, {"improvement_from": 2012}, {"age": 65, "year": 2026}, 0.985**14),
        (3610, {}, {"age": 65, "year": 2020}, -0.0025),
        (1505, {"part": 2}, {"policy_year": 1}, 0.081),
        (1158, {"part": 3}, {"claim_year": 3, "age": 40}, 0.11997),
        (2745, {"survivors": True}, {"age": 0}, 1 - 841_417 / 1_000_000),
        (1586, {}, {"age": 0}, 0.002),
    ],
)
def test_published_values(read, number, options, keys, published):
    assert read(f"soa:{number}", **options).lookup(**keys) == pytest.approx(published, rel=1e-13)


def test_unknown_numbers(refusal):
    assert "no SOA table 999999" in refusal("soa:999999")
    assert "not the number" in refusal("soa:AM92")


def test_a_sample_of_the_survey_holds():
    files, parts = survey([*numbers()[::60], 1702, 2360, 2975, 3601])
    assert files.total() > 50
    assert min(files["read"], files["read as select and ultimate"], parts["read"]) > 0
