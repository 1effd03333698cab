"""Small invented tables in the published formats."""

import io

import xlsxwriter

SELECT = {(age, year): age / 1000 + year / 10_000 for age in (40, 41, 42) for year in (1, 2)}
ULTIMATE = {(42,): 0.2, (43,): 0.3, (44,): 0.4, (45,): 1.0}

HMD = """Atlantis, Life tables (period 1x1), Males\tLast modified: 01 Jan 2020

  Year          Age         mx       qx    ax      lx      dx      Lx       Tx     ex
  2018         108      0.60000  0.46154  0.50      13       6      10       17   1.31
  2018         109      0.70000        .  0.50       7       4       5        7   1.00
  2018         110+     0.80000  1.00000  1.25       3       3       2        2   0.67
  2019         108      0.50000  0.40000  0.50      10       4       8       15   1.50
  2019         109      0.66667  0.50000  0.50       6       3       4        7   1.17
  2019         110+     0.90000  1.00000  1.11       3       3       3        3   1.00
"""

SOA_CSV = """Table Name:,"Atlantis – Male, ANB",
Table Identity:,0,
Content Type:,Insured Lives Mortality,

Table # ,1,
Scaling Factor:,0,
"Row, Column (if applicable)->AxisName:",Age,Duration

Row\\Column,1,2
40,9E-05,0.002
41,0.003,

Table # ,2,
Scaling Factor:,0,
"Row, Column (if applicable)->AxisName:",Age,

Row\\Column,1,
42,0.2,
43,0.3,
"""


def part(axes, cells, description="", scaling=0):
    """One XTbML table. Its declared ranges are wrong on purpose."""
    declared = "".join(
        f"<AxisDef><AxisName>{axis}</AxisName><MinScaleValue>7</MinScaleValue><Increment>0</Increment></AxisDef>"
        for axis in axes
    )
    rows = {}
    for keys, value in cells.items():
        rows[keys[:-1]] = rows.get(keys[:-1], "") + f'<Y t="{keys[-1]}">{value}</Y>'
    values = "".join(
        f'<Axis t="{outer[0]}"><Axis>{row}</Axis></Axis>' if outer else f"<Axis>{row}</Axis>"
        for outer, row in rows.items()
    )
    about = f"<ScalingFactor>{scaling}</ScalingFactor><TableDescription>{description}</TableDescription>"
    return f"<Table><MetaData>{about}{declared}</MetaData><Values>{values}</Values></Table>"


def xtbml(*parts, content="Insured Lives Mortality", name="Atlantis"):
    about = f"<ContentType>{content}</ContentType><TableName>{name}</TableName>"
    body = f"<ContentClassification>{about}</ContentClassification>{''.join(parts)}"
    return f'<?xml version="1.0" encoding="utf-8"?>\n<XTbML>{body}</XTbML>'


def workbook(**sheets):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return data.getvalue()


def eiopa():
    def curves(shift):
        return [
            [],
            [None, "Main menu", "Euro", "Czech Republic"],
            [None, None, "EUR_30_06_2024_SWP_LLP_20", "CZ_30_06_2024_SWP_LLP_15"],
            [None, "Coupon_freq", 1, 1],
            [None, "VA", "n/a", None],
            [None, 1, 0.02 + shift, -0.001],
            [None, 2, 0.03 + shift, 0.001],
        ]

    return workbook(RFR_spot_no_VA=curves(0), RFR_spot_with_VA=curves(0.5), Spot_NO_VA_shock_UP=curves(0))
