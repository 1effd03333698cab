"""Turns pytest-benchmark's JSON into the tables and the chart of the page on performance."""

import re
from importlib.metadata import version

from matplotlib import rc_context
from matplotlib.figure import Figure

MEASURED = re.compile(r"(?<=<!-- measured -->\n).*(?=<!-- end of measured -->)", re.DOTALL)
CHARTED = "In memory", "Peers", "File to file"


def rows_of(run, section):
    """Thiele's timings in a section, each with its baseline's. A timing is the best of its rounds."""
    found = [one["extra_info"] | {"time": one["stats"]["min"]} for one in run["benchmarks"]]
    found = [row for row in found if row["section"] == section]
    theirs = {(row["case"], row["baseline"]): row["time"] for row in found if row.get("ours") is False}
    ours = [row for row in found if row.get("ours", True)]
    return [row | {"theirs": theirs.get((row["case"], row.get("baseline")))} for row in ours]


def figure(number):
    """To two significant digits, which is all that repeats from run to run."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


PAIR = {
    "Seconds": lambda row: figure(row["time"]),
    "Policies a second": lambda row: figure(row["policies"] / row["time"]),
    "Beside": lambda row: row["baseline"],
    "Its seconds": lambda row: figure(row["theirs"]),
    "Ratio": lambda row: f"**{figure(row['time'] / row['theirs'])}**",
}
SECTIONS = dict.fromkeys((*CHARTED, "Scaling"), PAIR) | {
    "Kernels": {
        "Steps": lambda row: str(row["steps"]),
        "Nanoseconds a policy-step": lambda row: figure(1e9 * row["time"] / row["policies"] / row["steps"]),
    },
    "Peak memory": {"MiB": lambda row: f"{row['mebibytes']:,.0f}"},
}


def table(rows, columns):
    columns = {"Job": lambda row: row["case"], "Policies": lambda row: f"{row['policies']:,}"} | columns
    rule = ["---" if name in ("Job", "Beside") else "---:" for name in columns]
    lines = [columns, rule, *([cell(row) for cell in columns.values()] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def hardware(run):
    machine, packages = run["machine_info"], ["numba", "numpy", "scipy", "pyarrow"]
    packages += dict.fromkeys(row["baseline"] for row in rows_of(run, "Peers"))
    processor = machine["cpu"].get("brand_raw", machine["machine"])
    return (
        f"Measured on {machine['cpu']['count']} cores of {processor}, "
        f"under {machine['system']} and Python {machine['python_version']},\n"
        f"with {', '.join(f'{name} {version(name)}' for name in packages)}."
    )


def draw(run, path):
    rows = [row for section in CHARTED for row in rows_of(run, section) if row["case"] != "Start-up"]
    chart = Figure(figsize=(8.5, 1 + 0.45 * len(rows)), layout="constrained")
    axes = chart.subplots()
    # Dots, since a logarithmic axis has no zero for a bar to start from.
    ours, theirs = ([row["policies"] / row[time] for row in rows] for time in ("time", "theirs"))
    places = range(len(rows))
    axes.hlines(places, ours, theirs, color="#c8c8c8", zorder=1)
    axes.scatter(theirs, places, 60, "white", edgecolors="#555555", label="What it is set beside")
    axes.scatter(ours, places, 45, "#1f5fa8", label="Thiele")
    axes.set_yticks(places, [f"{row['case']}\n{row['section'].lower()}: {row['baseline']}" for row in rows])
    axes.set(xscale="log", xlabel="Policies a second (further right is faster)", ylim=(len(rows) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.tick_params(which="minor", labelbottom=False)
    axes.grid(axis="x", color="#eeeeee")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    chart.legend(loc="outside upper right", ncols=2, frameon=False, reverse=True)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "thiele"}):
        chart.savefig(path, metadata={"Date": None})


def write(run, page, folder, scale):
    """Copy the page into the folder, with this run between its two marks."""
    parts = [hardware(run), "![Policies a second, for Thiele and each baseline](performance.svg)"]
    if scale != 1:
        parts.insert(
            0, f"**This is a trial at {scale:g} of the full size, so fixed costs distort its figures.**"
        )
    for section, columns in SECTIONS.items():
        if rows := rows_of(run, section):
            parts += [f"### {section}", table(rows, columns)]
    text, marks = MEASURED.subn(lambda _: "\n" + "\n\n".join(parts) + "\n\n", page.read_text("utf-8"))
    assert marks == 1, f"{page} has lost its marks"
    draw(run, folder / "performance.svg")
    (folder / page.name).write_text(text, "utf-8")
