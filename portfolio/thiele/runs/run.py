"""One run from start to end: divide the portfolio, value its chunks, add them up, publish."""

import json
import time
from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

import pyarrow as pa

from thiele.engine import Plan, load_kernels
from thiele.errors import InputError, RunError
from thiele.model import Model
from thiele.policies import PolicyFile
from thiele.runs import disk
from thiele.runs.capital import capital_results, left_out
from thiele.runs.checkpoint import Checkpoint, has_progress, read_identity
from thiele.runs.folder import RunFolder
from thiele.runs.group_keys import normalised
from thiele.runs.inputs import Inputs, changes, versions
from thiele.runs.manifest import Manifest, damaged_files, entry_of, require_present
from thiele.runs.memory import MemoryJob
from thiele.runs.options import Options
from thiele.runs.part_files import PartsJob, finish_parts, write_whole
from thiele.runs.portfolio import Portfolio, require_rows
from thiele.runs.progress import Progress
from thiele.runs.record import FORMAT, MODEL, PLACES, RECORD, REPORT, Record, outputs_of
from thiele.runs.result import Result
from thiele.runs.simulations import distribution
from thiele.runs.threads import Job, on_threads
from thiele.runs.totals import Totals

T = TypeVar("T")
_WAITING_FOR_DISK = 2  # threads


@dataclass
class Run:
    model: Model
    options: Options
    plan: Plan
    files: Sequence[PolicyFile]
    inputs: Inputs
    portfolio: Portfolio
    progress: Progress
    began: float
    prepared: float = 0.0
    valued: float = 0.0
    late_warnings: list[str] = field(default_factory=list)
    capital: Record | None = None
    simulations: Record | None = None

    def in_memory(self) -> Result:
        self._divide()
        rows = self.portfolio.rows if self.options.cluster is None else 0
        job, totals, chunks = MemoryJob(self.plan, self.options.outputs, rows), Totals(self.plan), []
        with self._outcomes(job, range(self.portfolio.chunks)) as outcomes:
            for _, (summary, held) in outcomes:
                totals.add(summary)
                chunks.append(held)
                self.progress.update(totals.counts["read"], self.portfolio.rows)
        tables = job.gathered(chunks) | self._tables(totals)
        if "policies" in tables:
            tables["policies"] = normalised(tables["policies"], totals.irregular)
        return Result(self._record(totals), None, tables)

    def into(self, folder: RunFolder) -> Result:
        outputs = outputs_of(self._identity())
        earlier, building = folder.earlier(), folder.interrupted()
        before = read_identity(building) if building else None
        if not self.options.resume:
            if building and has_progress(building) and not self.options.overwrite:
                fix = "Pass --resume to finish it, or --overwrite to start again"
                raise folder.refusal("the folder holds an interrupted run", fix)
            if earlier and not self.options.overwrite:
                fix = "Pass --overwrite to replace it, or use another folder"
                raise folder.refusal("the folder holds an earlier run", fix)
            folder.require_room(outputs, self.model.source)  # before the policies are read
        self._divide()
        self.inputs.hash_in_memory(self.portfolio.tasks)
        if self.options.resume and (before or earlier):
            self.inputs.hashed()
            changed = list(changes(before or earlier or {}, self._identity()))
            if earlier and not before and not changed and self._is_whole(folder, earlier):
                self.progress.say("The run is already complete.")
                folder.discard()
                return Result(earlier, folder.path, {})
            if changed and (before or not self.options.overwrite):
                fix = "Repeat the run as it was, or start again with --overwrite in place of --resume"
                raise folder.refusal(f"the run cannot be resumed: {'; '.join(changed[:5])}", fix)
        if self.options.resume:
            folder.require_room(outputs, self.model.source)
        if not (self.options.resume and building and before):
            building = folder.start()
        return self._build(folder, building, outputs)

    def _is_whole(self, folder: RunFolder, earlier: Record) -> bool:
        for name in damaged_files(folder.path, earlier):
            self.progress.say(f"Warning: {name} is missing or damaged, so the policies are valued again.")
            return False
        return True

    def _build(self, folder: RunFolder, building: Path, outputs: list[str]) -> Result:
        checkpoint = Checkpoint(building, self.plan, self._identity)
        try:
            checkpoint.restore()
            checkpoint.save()
            manifest = self._write_parts(building, outputs, checkpoint)
            tables = self._tables(checkpoint.totals)
            for name in (name for name in outputs if name in tables):
                write_whole(building / PLACES[name], tables[name])
                manifest[PLACES[name]] = entry_of(building / PLACES[name])
            disk.write_bytes(building / MODEL, self.model.source)
            manifest[MODEL] = entry_of(building / MODEL)
            record = self._record(checkpoint.totals) | {"files": manifest}
            disk.write_bytes(building / RECORD, (json.dumps(record, indent=2) + "\n").encode())
            require_present(building, manifest)
            folder.publish(building)
        except (InputError, RunError) as error:
            # A bad input must change before a run can succeed, and that forbids resuming. A cluster need not.
            is_cluster = isinstance(error, InputError) and error.problems[0].key == "--cluster"
            if not (checkpoint.chunks and is_cluster):
                with suppress(InputError):  # work that holds a file of the user's stays where it is
                    folder.discard()
            raise
        except BaseException as error:
            with suppress(OSError, InputError):
                checkpoint.save()
            error.add_note(
                f"The run in {folder.name} is not complete. To finish it, repeat it with --resume."
            )
            raise
        if (folder.path / REPORT).exists():
            self.progress.say(
                f"Warning: {REPORT} is older than these results; write it again with thiele report"
            )
        return Result(record, folder.path, tables)

    def _write_parts(self, building: Path, outputs: list[str], checkpoint: Checkpoint) -> Manifest:
        in_parts = [name for name in outputs if name in ("policies", "paths", "rejected")]
        for name in in_parts:
            (building / name).mkdir(exist_ok=True)
        chunks = self.portfolio.chunks
        wanted = checkpoint.remaining(chunks)
        if len(wanted) < chunks:
            self.progress.say(f"Resuming: {chunks - len(wanted):,} of {chunks:,} chunks are done.")
        with self._outcomes(PartsJob(self.plan, in_parts, building), wanted, building) as outcomes:
            for index, (summary, written) in outcomes:
                checkpoint.add(index, summary, written)
                if index < chunks - 1:
                    checkpoint.save_if_due()
                self.progress.update(checkpoint.totals.counts["read"], self.portfolio.rows)
        manifest: Manifest = {}
        for name in in_parts:
            manifest |= finish_parts(building, name, checkpoint.chunks)
        return manifest

    def _divide(self) -> None:
        for file in self.files:
            self.portfolio.add(file)
        require_rows(self.portfolio, self.files)
        for text in self.portfolio.defaults:
            self.progress.say(f"Note: {text}")
        if self.model.capital and (absent := left_out(self.model.capital, self.plan.scenarios)):
            self.progress.say(
                f"Note: there is no capital, as --scenarios leaves out {', '.join(absent[:20])}"
            )
        for text in self._warnings():
            self.progress.say(f"Warning: {text}")

    def _warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.plan.warnings, *self.portfolio.warnings, *self.late_warnings]))

    @contextmanager
    def _outcomes(
        self, job: Job[T], wanted: Container[int], building: Path | None = None
    ) -> Iterator[Iterator[tuple[int, T]]]:
        """Each wanted chunk's outcome, in order. On leaving, no more work is going on."""
        options, tasks = self.options, self.portfolio.tasks
        if options.cluster in (None, "local"):  # local workers would otherwise each compile
            load_kernels(self.progress.compiling)
        with ExitStack() as stack:
            if options.cluster is None:
                waiting = _WAITING_FOR_DISK if building else 0
                advance = partial(self.progress.advance, rows=self.portfolio.rows)
                outcomes = on_threads(job, tasks, wanted, options.threads, waiting, advance)
            else:
                from thiele.runs.cluster import connected, on_cluster

                client = stack.enter_context(connected(options.cluster, options.threads))
                paths = {file.name: file.path for file in self.files}
                outcomes = on_cluster(job, tasks, wanted, client, paths, building)
            self.prepared = time.perf_counter()
            yield stack.enter_context(closing(outcomes))
            self.valued = time.perf_counter()

    def _tables(self, totals: Totals) -> dict[str, pa.Table]:
        totals.require_every_row(self.portfolio.rows)
        products = [product.name for product in self.model.products]
        tables = {"totals": totals.totals(products)}
        for text in totals.notes:
            self.progress.say(f"Note: {text}")
        self.late_warnings = totals.warnings()
        for text in self.late_warnings:
            self.progress.say(f"Warning: {text}")
        if "projection" in self.options.outputs:
            tables["projection"] = totals.projection(products, self.options.request.every_months)
        if "simulations" in self.options.outputs:
            tables["simulations"] = totals.simulations(products)
            self.simulations = distribution(totals.base_reserve_by_simulation())
        if "capital" in self.options.outputs:
            results = capital_results(self.plan, totals)
            tables["capital"], self.capital = results.table, results.record
        return tables

    def _identity(self) -> Record:
        options = self.options.as_recorded(self.plan)
        return {"versions": dict(versions()), "options": options, "inputs": self.inputs.so_far()}

    def _record(self, totals: Totals) -> Record:
        inputs, rows, ended = self.inputs.as_recorded(), dict(totals.counts), time.perf_counter()
        solved = rows.pop("solved")
        moments = {
            "preparing": self.prepared - self.began,
            "valuing": self.valued - self.prepared,
            "finishing": ended - self.valued,
            "total": ended - self.began,
        }
        return {
            "format": FORMAT,
            **self._identity(),
            "inputs": inputs,
            "rows": rows,
            "premiums_solved": solved,
            "cashflows": {
                p.name: {flow.name: flow.kind for flow in p.cashflows} for p in self.model.products
            },
            **({"capital": self.capital} if self.capital else {}),
            **({"simulations": self.simulations} if self.simulations else {}),
            "defaults": list(self.portfolio.defaults),
            "warnings": self._warnings(),
            "timings": {name: round(seconds, 3) for name, seconds in moments.items()},
        }
