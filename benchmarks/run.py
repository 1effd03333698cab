"""Runs the benchmarks and, if every answer agrees, rewrites the figures in docs/performance.md."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import page

ROOT = Path(__file__).resolve().parents[1]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of policies")
parser.add_argument("--rounds", type=int, default=5, help="timings of each job")
parser.add_argument("--without-peers", action="store_true", help="leave out lifelib and jact")
parser.add_argument("--out", type=Path, default=ROOT / "docs", help="the folder for the page and its chart")
options = parser.parse_args()

timings = ROOT / ".benchmarks/latest.json"
for folder in (timings.parent, options.out):
    folder.mkdir(parents=True, exist_ok=True)
command = [sys.executable, "-m", "pytest", "benchmarks", f"--benchmark-json={timings}", "--benchmark-quiet"]
command += [f"--scale={options.scale}", f"--rounds={options.rounds}"]
if options.without_peers:
    command.append("--ignore=benchmarks/test_peers.py")
if status := subprocess.run(command, cwd=ROOT).returncode:
    sys.exit(status)
page.write(json.loads(timings.read_text("utf-8")), ROOT / "docs/performance.md", options.out, options.scale)
print(f"Wrote {options.out / 'performance.md'} and its chart.")
