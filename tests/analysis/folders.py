"""Run folders written directly, so that the figures in them are known."""

import json

_OPTIONS = {"date": "2026-12-31", "every": "year", "set": {}, "floor": None}


def write_run(folder, *, policies=None, record=(), **tables):
    """`tables` are the totals, the projection and the rejected rows, as DataFrames."""
    folder.mkdir()
    if policies is not None:
        (folder / "policies").mkdir()
        half = len(policies) // 2
        for number, part in enumerate((policies[:half], policies[half:])):
            part.to_parquet(folder / "policies" / f"part-{number:06}.parquet", index=False)
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
    rejected = len(tables.get("rejected", ()))
    outputs = [
        *(["policies"] if policies is not None else []),
        *(name for name in tables if name != "rejected"),
    ]
    scenarios = ["base"] if policies is None else list(policies["scenario"].unique())
    valued = 12_000 if policies is None else len(policies) // len(scenarios)
    on_error = "skip" if "rejected" in tables else "stop"
    run = {
        "format": 1,
        "versions": {"thiele": "0.1.0", "numba": "0.68.1"},
        "options": {**_OPTIONS, "outputs": outputs, "scenarios": scenarios, "on_error": on_error},
        "inputs": [
            {"role": "model", "path": "models/life.toml", "sha256": "ab" * 32},
            {"role": "policies", "path": "inforce.parquet", "sha256": "cd" * 32},
        ],
        "rows": {"read": valued + rejected, "valued": valued, "expired": 0, "rejected": rejected},
        "premiums_solved": 3,
        "defaults": [],
        "warnings": [],
        "timings": {"total": 1.0},
    }
    (folder / "run.json").write_text(json.dumps(run | dict(record)))
    return folder
