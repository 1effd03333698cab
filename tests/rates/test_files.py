"""CSV, Excel, Parquet, bundled, HMD and EIOPA tables."""

import gzip
import hashlib
import io
import math
import subprocess
import sys
from datetime import date
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rates.samples import HMD, eiopa, workbook
from thiele import limits


def parquet(**columns):
    data = io.BytesIO()
    pq.write_table(pa.table(columns), data)
    return data.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "sex,age,qx\nM,109,0.125\nM,110,1\n",
        "\ufeffMortality, 2020\r\n\r\n Sex , AGE ,Qx\r\n m ,109, 12.5% \r\n\r\nM,110+,100%\r\n",
        "sex;age;qx\nM;109;0,125\nM;110;1,000\n",
        "sex\tage\tqx\nM\t109\t1.25E-1\nM\t110\t1\n".encode("utf-16"),
        "sex,qx,age\nM,0.125,109\nM,1,110\n\nSource: the census, 2020, table 3, revised\n",
        ",sex,age,qx\n0,M,109,0.125\n1,M,110,1\n",
        gzip.compress(b"sex,age,qx\nM,109,0.125\nM,110,1\n"),
        "1,Rates\r\n!3,SEX,AGE,QX\r\n*,M,109,0.125\r\n*,M,110,1\r\n\r\nEdited, by, hand, in, 2020\r\n",
        workbook(Rates=[["Mortality"], [], ["Sex", "Age", "qx"], ["M", 109, 0.125], ["M", "110+", 1]]),
        parquet(
            sex=pa.array(["M", "M"]).dictionary_encode(),
            age=pa.array([109, 110], pa.uint8()),
            qx=[Decimal("0.125"), Decimal("1.000")],
        ),
    ],
    ids=[
        "clean",
        "typed",
        "semicolons",
        "utf-16",
        "reordered",
        "indexed",
        "gzip",
        "prophet",
        "excel",
        "parquet",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    table = read(content=content)
    assert [key.name for key in table.keys] == ["sex", "age"]
    assert [table.lookup(sex="M", age=age) for age in (109, 115)] == [0.125, 1]


def test_narrow_floats_keep_their_decimals_and_nulls_stay_empty(read):
    table = read(content=parquet(age=[1, 2], qx=pa.array([0.001, None], pa.float32())))
    assert table.lookup(age=1) == 0.001
    assert math.isnan(table.lookup(age=2))


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_a_narrow_float_key_starts_its_own_band(read, kind):
    content = parquet(rating=np.array([0.1, 0.7, 1.1], kind), value=np.array([0.1, 0.2, 0.3], kind))
    table = read(content=content)
    assert [table.lookup(rating=rating) for rating in (0.1, 0.7, 1.1)] == [0.1, 0.2, 0.3]
    content = parquet(rating=np.array([0.1, 0.7], kind), age=[1, 1], value=[1, 2])
    assert read(content=content, where={"rating": 0.7}).lookup(age=1) == 2


@pytest.mark.parametrize("index", [pd.RangeIndex(60, 62, name="Age"), pd.Index([60.0, 61.0], name="Age")])
def test_a_named_pandas_index_is_a_key(read, index):
    assert read(content=pd.DataFrame({"male": [0.1, 0.2]}, index).to_parquet()).lookup(age=61) == 0.2


def test_parquet_ids_stay_apart_and_unused_columns_are_not_read(read):
    codes, ids = [10**17, 10**17 + 1], [UUID(int=1), UUID(int=2)]
    uuids = pa.array([code.bytes for code in ids], pa.uuid())
    content = parquet(code=codes, uuid=uuids, history=[[1], [2]], value=[1, 2])
    assert read(content=content, keys=["code"]).lookup(code=str(codes[1])) == 2
    assert read(content=content, keys=["uuid"]).lookup(uuid=str(ids[1])) == 2


@pytest.mark.parametrize("wanted", [7, 7.0, "7", "7.0"])
@pytest.mark.parametrize("other", ["8.0", "A"])
def test_a_code_that_went_through_a_float_is_its_whole_number(read, wanted, other):
    content = f"plan,age,qx\n7.0,60,0.1\n{other},60,0.2\n"
    assert read(content=content, where={"plan": wanted}).lookup(age=60) == 0.1
    assert read(content="plan,qx\n7.0,0.1\nA,0.2\n").keys[0].levels == ("7", "a")


def test_an_error_value_is_neither_a_key_nor_a_rate(refusal):
    for rows in ([["M", 0.1], ["=A2", 0.2]], [["M", 0.1], ["F", "=B2"]]):
        message = refusal(content=workbook(Rates=[["sex", "qx"], *rows]))
        assert "row 3" in message
        assert "'#FORMULA WITH NO SAVED VALUE' cannot be read" in message


def test_codes_stay_as_written(read):
    table = read(content="branch,loading\n01,1\n1,2\n")
    assert [table.lookup(branch=code) for code in ("01", "1")] == [1, 2]
    assert read({"branch": ["1", "2"], "value": [1, 2]}).keys[0].is_text
    assert read(content="class,loading\n4,1\nM,2\n").keys[0].is_text
    assert read(content="age,qx\n01,0.1\n02,0.2\n").lookup(age=2) == 0.2


def test_an_ambiguous_mark_needs_decimal(read, refusal):
    content = "age;rate\n40;1.250\n41;2.500\n"
    assert "to the table's options" in refusal(content=content)
    assert read(content=content, decimal=",").lookup(age=40) == 1250
    assert read(content=content, decimal=".").lookup(age=40) == 1.25


def test_every_file_is_hashed(read, tmp_path):
    content = b"age,qx\n1,0.5\n"
    assert read(content=content).files == (
        (str(tmp_path / "table.dat"), hashlib.sha256(content).hexdigest()),
    )


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("age,qx\n40,0.1\n41,O.2\n", {}, "row 3, column qx: 'O.2' is not a number"),
        ("age,qx\n40,0.1\n41,inf\n", {}, "'inf' is not a number"),
        ("age,qx\n40,0.1\n41,0.2\nTotal,0.3\n", {}, "row 4, column age: 'Total' is not a number"),
        ("age,qx\n20-24,0.1\n25-29,0.2\n", {}, "band by its first value"),
        ("sex,age,qx\nM,40,0.1\n,41,0.2\n", {}, "row 3, column sex: a key is empty"),
        ("male,age\n0.1,40\n", {}, "which column holds the values"),
        ("age,lx,dx\n0,100,5\n", {}, "which column holds the values"),
        ("age,q,q\n40,0.1,0.2\n", {"keys": ["age"], "value": "q"}, "2 columns are headed 'q'"),
        ("age,qx\n40,0.1\n", {"value": "q_x"}, "Did you mean 'qx'?"),
        ("age,qx\n40,0.1\n", {"sheet": "Rates"}, "sheet does not apply"),
        ("age,qx\n40,0.1\n", {"part": 2}, "part does not apply"),
        ("age,1,Ult\n40,0.1,0.2\n", {"across": "policy_year"}, "'Ult' is not a number"),
        ("age,qx\n", {}, "no rows"),
        (b"PAR1 and nothing more", {}, "damaged"),
    ],
)
def test_bad_files_are_refused_with_their_place(refusal, content, options, words):
    message = refusal(content=content, **options)
    assert "table.dat" in message
    assert words in message


@pytest.mark.parametrize("kind", ["list", "grid", "parquet"])
def test_a_file_past_the_cell_limit_is_refused_unread(refusal, monkeypatch, kind):
    monkeypatch.setattr(limits, "TABLE_CELLS", 10)
    content, options = {
        "list": ("age,qx\n" + "unread,unread\n" * 12, {}),
        "grid": ("age,1,2,3\n" + "unread,1,2,3\n" * 4, {"across": "term"}),
        "parquet": (parquet(age=["unread"] * 12, qx=[0.1] * 12), {}),
    }[kind]
    assert "12 cells" in refusal(content=content, **options)


def test_bundled_tables(read, refusal):
    tmi, rwanda = read("bundled:tmi-2011"), read("bundled:rwanda")
    assert [tmi.lookup(sex=sex, age=0) for sex in "MF"] == [0.00802, 0.0037]
    assert tmi.lookup(sex="F", age=111) == rwanda.lookup(age=113) == 1
    assert rwanda.lookup(age=0) == 3359 / 1_000_000  # the thesis's deaths over its survivors
    assert "Did you mean 'tmi-2011'?" in refusal("bundled:tmi2011")
    assert "no bundled table" in refusal("bundled:../tables/rwanda")


def test_reading_csv_and_parquet_tables_imports_no_pandas(tmp_path):
    (tmp_path / "rates.parquet").write_bytes(parquet(sex=["M"], age=[1], qx=[Decimal("0.5")]))
    script = (
        "import sys, pathlib, thiele.rates as t\n"
        "for source in 'bundled:tmi-2011', 'rates.parquet': t.read_table('q', source, pathlib.Path())\n"
        "sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0


def test_hmd_gives_qx_for_the_chosen_year(read):
    table = read(content=HMD, where={"year": 2018})
    assert [table.lookup(age=age) for age in (108, 110, 120)] == [0.46154, 1, 1]
    assert math.isnan(table.lookup(age=109))
    assert read(content=HMD, where={"year": 2019}, value="Lx").lookup(age=108) == 8
    assert read(content=HMD, where={"year": 2019}, value="lx").lookup(age=108) == 10
    assert read(content=HMD, keys=["year", "age"]).lookup(year=2019.5, age=109) == 0.5


def test_hmd_needs_a_year_and_single_ages(refusal):
    assert "where = { year = 2018 }" in refusal(content=HMD)
    assert "abridged" in refusal(content=HMD.replace(" 108 ", " 105-108 "), where={"year": 2018})


def test_eiopa_curves_have_constant_forward_rates(read):
    euro = read(content=eiopa(), sheet="RFR_spot_no_VA", value="euro")
    assert (1 + euro.lookup(t=1.5)) ** 1.5 == pytest.approx(math.sqrt(1.02 * 1.03**2))
    assert "as at 2024-06-30" in euro.notes[0]
    assert euro.as_of == date(2024, 6, 30)
    assert read(content=eiopa(), sheet="RFR_spot_with_VA", value="Euro").lookup(t=1) == pytest.approx(0.52)
    czech = read(content=eiopa(), sheet="RFR_spot_no_VA", value="Czech Republic", interpolate="linear")
    assert czech.lookup(t=1.25) == pytest.approx(-0.0005)


def test_eiopas_maturities_are_found_wherever_they_stand(read):
    rows = [
        ["Euro", "Main menu"],
        ["EUR_30_06_2024_SWP"],
        [1, "Coupon_freq"],
        [0.02, 1],
        [],
        [0.03, 2],
        [None, "Note"],
    ]
    content = workbook(RFR_spot_no_VA=[["Copy of June"], *rows], RFR_spot_with_VA=rows)
    assert read(content=content, sheet="RFR_spot_no_VA", value="Euro").lookup(t=2) == pytest.approx(0.03)


def test_a_lookup_by_remarks_offers_keys(read):
    table = read(content="age,qx,remarks\n60,0.1,smoothed\n")
    assert "keys = " in table.failure({"age": 60, "remarks": "paid up"})[1]


def test_eiopa_needs_a_base_sheet_and_a_curve(refusal):
    assert "cannot be trusted" in refusal(content=eiopa(), sheet="Spot_NO_VA_shock_UP", value="Euro")
    assert 'sheet = "RFR_spot_no_VA"' in refusal(content=eiopa(), value="Euro")
    assert "Euro, Czech Republic" in refusal(content=eiopa(), sheet="RFR_spot_no_VA")


def test_rename_gives_keys_the_names_that_formulas_use(read, refusal):
    content = "Gender,Term (years),Spot\nM,1,2%\nM,5,3%\nF,1,4%\n"
    table = read(content=content, rename={"Term (years)": "t", "gender": "sex"}, where={"sex": "M"})
    assert [key.name for key in table.keys] == ["t"]
    assert table.lookup(t=6) == 0.03
    assert "rename names 'Term'" in refusal(content=content, rename={"Term": "t"})
    assert "comes twice" in refusal(content=content, rename={"Term (years)": "gender"})
    assert "rename must be" in refusal(content=content, rename={"Gender": 1})
    assert "first value alone" in refusal(content="Band,q\n18-49,0.1\n50+,0.2\n", rename={"Band": "age"})
