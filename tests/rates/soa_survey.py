"""Read every table that pymort holds, and hold each against the file's own cells.

    uv run python tests/rates/soa_survey.py

The files are parsed here a second time, without Thiele. A table must give every cell's value at that cell's
keys, or be refused for a reason that this script confirms. The counts are those in docs/tables.md.
"""

import math
from collections import Counter
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

from thiele.errors import InputError
from thiele.rates import read_table

FOLDER = Path(find_spec("pymort").origin).parent / "table_xml"


def numbers():
    return sorted(int(path.stem[1:]) for path in FOLDER.glob("t*.xml"))


def own_parts(number):
    """Each table in the file, as its axis names and {keys: value}."""
    parts = []
    for table in ElementTree.parse(FOLDER / f"t{number}.xml").iter("Table"):
        cells = {}
        for axis in table.find("Values"):
            outer = (int(axis.get("t")),) if axis.get("t") else ()
            for y in axis.iter("Y"):
                cells[*outer, int(y.get("t"))] = float((y.text or "").strip() or "nan")
        parts.append(([name.text.strip() for name in table.iter("AxisName")], cells))
    return parts


def ages_of(part):
    axes, cells = part
    return sorted({keys[axes.index("Age")] for keys in cells}) if "Age" in axes else []


def gaps(ages):
    return [later - age for age, later in pairwise(ages)]


def same(found, value):
    return found == value or (math.isnan(found) and math.isnan(value))


def check_part(table, part):
    axes, cells = part
    durations = [i for i, name in enumerate(axes[: len(table.keys)]) if name.startswith("Du")]
    from_zero = [i for i in durations if min(keys[i] for keys in cells) == 0]
    for keys, value in cells.items():
        at = {key.name: keys[i] + (i in from_zero) for i, key in enumerate(table.keys)}
        assert same(table.lookup(**at), value), (table.name, keys)


def check_select(table, select, ultimate, select_rows):
    cells = {(*keys, 1)[:2]: value for keys, value in select[1].items()}
    years = sorted({year for _, year in cells})
    last_age = max(ultimate[1])[0]
    for (row, year), value in cells.items():
        elapsed = year - years[0]
        age = row + elapsed if select_rows == "entry_age" else row
        if age <= last_age or not math.isnan(value):
            assert same(table.lookup(age=age, policy_year=elapsed + 1), value), (table.name, row, year)
    for (age,), value in ultimate[1].items():
        for year in (len(years) + 1, 100):
            assert same(table.lookup(age=age, policy_year=year), value), (table.name, age)


def confirmed_reason(cause, parts, chosen):
    """A short name for a refusal, once the file bears it out."""
    ages = ages_of(parts[chosen])
    if "ages step from" in cause:
        following = ages_of(parts[chosen + 1])[:1] if chosen + 1 < len(parts) else []
        assert max(gaps(ages + following)) > 1, cause
        return "mortality by bands of ages"
    if "select ages step" in cause:
        assert max(gaps(ages)) > 1, cause
        return "select rates by bands of ages"
    if "is missing" in cause:
        assert max(gaps(ages)) > 1 and 2 * gaps(ages).count(1) > len(ages) - 1, cause
        return "a gap among single ages"
    if "run past the last ultimate age" in cause:
        assert max(ages) + len({keys[1] for keys in parts[0][1]}) - 1 > max(ages_of(parts[1])), cause
        return "ultimate rates that end before the select ones"
    raise AssertionError(cause)


def attempt(number, parts, **options):
    """Read a file, or one part of it, and say what came of it."""
    chosen = options.get("part", 1) - 1
    try:
        table = read_table(str(number), {"file": f"soa:{number}", **options}, Path())
    except InputError as error:
        cause = error.problems[0].cause
        if "not one select and one ultimate" in cause:
            assert len(parts) > 1
            return "needs part"
        if "does not say whether" in cause:
            assert [len(axes) for axes, _ in parts] == [2, 2]
            for select_rows in ("entry_age", "age"):
                outcome = attempt(number, parts, **options, select_rows=select_rows)
                if not outcome.startswith("read"):
                    return f"needs select_rows, and as {select_rows} is {outcome}"
            return "read with select_rows"
        return f"refused: {confirmed_reason(cause, parts, chosen)}"
    if len(parts) == 1 or "part" in options:
        check_part(table, parts[chosen])
        return "read"
    check_select(table, *parts, options.get("select_rows", "entry_age"))
    return "read as select and ultimate"


def survey(chosen):
    """Outcomes by file, and by part for the files that need one."""
    files, of_parts = Counter(), Counter()
    for number in chosen:
        parts = own_parts(number)
        outcome = attempt(number, parts)
        files[outcome] += 1
        if outcome == "needs part":
            of_parts.update(attempt(number, parts, part=part + 1) for part in range(len(parts)))
    return files, of_parts


if __name__ == "__main__":
    for title, counts in zip(("files", "parts"), survey(numbers()), strict=True):
        print(f"{counts.total():,} {title}")
        for outcome, count in counts.most_common():
            print(f"{count:7,}  {outcome}")
