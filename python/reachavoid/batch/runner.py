"""Run the jobs that have no row yet, and save each row as it comes."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from reachavoid.batch import executors
from reachavoid.batch.job import FAILURES, Job, Row
from reachavoid.batch.journal import Journal
from reachavoid.support.display import decimal_down
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike
from reachavoid.support.validation import whole


@dataclass(frozen=True)
class Runner:
    """Where and how a batch runs. None of it changes what a run computes."""

    journal: PathLike | None
    retry: bool
    workers: int | None
    scheduler: Any
    report: Callable[..., None]  # `Run.report`

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole("workers", self.workers, least=1)
        if self.workers is not None and self.scheduler is not None:
            raise InputError("a cluster has its own workers; drop --workers or --scheduler")
        if self.retry and self.journal is None:
            raise InputError("retry repeats the failed runs of a journal; give one")

    def rows(self, jobs: Iterable[Job]) -> dict[str, Row]:
        """A row for the key of every job. After Ctrl-C, the unfinished are "interrupted"."""
        wanted = {job.key: job for job in jobs}
        with ExitStack() as stack:
            journal = None if self.journal is None else stack.enter_context(Journal(self.journal))
            rows = {
                key: row
                for key, row in (journal.rows if journal else {}).items()
                if key in wanted and not (self.retry and row["status"] in FAILURES)
            }
            pending = [job for key, job in wanted.items() if key not in rows]
            reused = f", and {len(rows)} already in {self.journal}" if rows else ""
            self.report(f"{len(pending)} to run{reused}")
            if not pending:
                return rows
            try:
                for job, row in stack.enter_context(closing(self._finished(pending))):
                    if journal and row["status"] != "interrupted":
                        journal.append(job.key, row)
                    rows[job.key] = row
                    done = 1 - (len(wanted) - len(rows)) / len(pending)
                    self.report(f"[{len(rows)}/{len(wanted)}] {_line(row)}", done)
            except KeyboardInterrupt:
                return {key: job.row(status="interrupted") for key, job in wanted.items()} | rows
        return rows

    def _finished(self, jobs: list[Job]) -> executors.Finished:
        if self.scheduler is None:
            return executors.on_this_machine(jobs, self.workers)
        return executors.on_cluster(jobs, self.scheduler)


def _line(row: Row) -> str:
    asked = [row[name] for name in ("problem", "method", "certificate") if name in row]
    asked += [row["solver"]] if row.get("solver", "default") != "default" else []
    asked += [f"{name} = {value}" for name, value in row.get("parameters", {}).items()]
    asked += [f"{name} {row[name]}" for name in ("degree", "horizon") if name in row]
    asked += ["with jumps"] if row.get("jumps") else []
    found = [row["status"]]
    if "lower_bound" in row:
        found.append(f"lower bound {decimal_down(row['lower_bound'])}")
    elif row["status"] in ("refused", "too-large", "failed") and "notes" in row:
        found.append(row["notes"])
    if "seconds" in row:
        found.append(f"{row['seconds']:.1f} s")
    if row.get("start_seconds", 0) >= 1:
        found.append(f"after {row['start_seconds']:.0f} s to start Julia")
    return f"{', '.join(asked)}: {', '.join(found)}"
