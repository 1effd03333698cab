"""However a file is damaged, it is read or refused with an InputError."""

import io
import random
import zipfile
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from policies.reading import read, saved, saved_workbook
from thiele.errors import InputError

TRIES = 150
HEADER = ["policy_id", "sex", "issue_date", "amount"]
ROWS = [[f"P{i}", "MF"[i % 2], date(2020, 3, 13 + i), 1000.5 * i] for i in range(8)]
INSERTS = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"\xef\xbb\xbf",
    b"Total",
    b"/",
    b"%",
    b"1e308",
    b" ",
]


def sample(kind, folder):
    if kind == "excel":
        return saved_workbook(folder, [HEADER, *ROWS])
    if kind == "parquet":
        table = pa.Table.from_pylist([dict(zip(HEADER, row, strict=True)) for row in ROWS])
        pq.write_table(table, folder / "p.parquet", compression="none", store_schema=False)
        return folder / "p.parquet"
    return saved(folder, "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS]), kind)


def damaged(data, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1)
        if (way := chance.random()) < 0.6:
            data = data[:at] + chance.randbytes(1) + data[at + 1 :]
        elif way < 0.95:
            data = data[:at] + chance.choice(INSERTS) + data[at + chance.randint(0, 3) :]
        else:
            data = data[:at]
    return data


def damaged_inside(data, chance):
    """A workbook whose checksums are right, so that the damage reaches the reader of its XML."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as target:
        chosen = chance.choice([name for name in source.namelist() if name.startswith("xl/")])
        for name in source.namelist():
            target.writestr(name, damaged(source.read(name), chance) if name == chosen else source.read(name))
    return result.getvalue()


@pytest.mark.parametrize("kind", ["utf-8", "utf-16", "parquet", "excel"])
def test_damage_never_crashes_a_reader(tmp_path, kind):
    path, chance = sample(kind, tmp_path), random.Random(1)
    sound, refused = path.read_bytes(), 0
    for attempt in range(TRIES):
        damage = damaged_inside if kind == "excel" and attempt % 4 else damaged
        path.write_bytes(damage(sound, chance))
        try:
            found = read(path, "amount", "issue_date", "policy_id sex", chunk_rows=3)
        except InputError:
            refused += 1
        else:
            assert found["row"] == sorted(set(found["row"]))
    assert 0 < refused < TRIES


def test_column_metadata_that_contradicts_the_schema_is_refused(tmp_path):
    path = sample("parquet", tmp_path)
    optional, required = b"\x25\x02\x18\x03sex", b"\x25\x00\x18\x03sex"
    path.write_bytes(path.read_bytes().replace(optional, required))
    with pytest.raises(InputError, match="damaged"):
        read(path, words="sex")
