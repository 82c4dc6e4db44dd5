"""`report`: check a result, gather what a reviewer needs, and write it as one page."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from reachavoid.api.check import check
from reachavoid.api.result import Result
from reachavoid.api.verify import start, verify
from reachavoid.design.explain import explain
from reachavoid.design.page import Evidence, Findings, page
from reachavoid.methods.answer import RECORD_FORMAT
from reachavoid.methods.certificate import Certificate
from reachavoid.problems.loading import ProblemLike, is_json
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike, ensure_writable, write_atomically
from reachavoid.support.progress import shows_progress
from reachavoid.support.validation import threshold_of
from reachavoid.synthesis.behaviour import Behaviour

_FOR_VERIFYING, _FOR_EXPLAINING = 0.6, 0.5  # of the time left
_AMPLE_SECONDS = 60
_RISK_ERROR = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The page, the checked result that it states, and the SHA-256 of the problem."""

    html: str
    result: Result
    digest: str
    out: str | None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.result.notes

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return self.result.to_dict() | {"digest": self.digest, "out": self.out}

    def summary(self) -> str:
        return self.result.summary()

    def __repr__(self) -> str:
        return f"<report on {self.result.problem.name}, problem {self.digest[:12]}>"


@shows_progress
def report(
    source: ProblemLike,
    out: PathLike | None = None,
    *,
    threshold: float | None = None,
    risk: float | None = None,
    method: str | None = None,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | bool | None = None,
) -> Report:
    """Make one HTML page that stands alone, and write it to `out` if that is given.

    Args:
        source: A certificate, a statistical record, the file of either, or a result. It is checked
            first. A problem is verified, with the other arguments, and that proof is checked.
        time_limit: Seconds for verifying and for the estimates. Checking is never cut short.

    Raises:
        CertificateError: The proof does not hold. Nothing is written.
    """
    run, threshold = start(time_limit, progress), threshold_of(threshold, risk)
    if out is not None:
        if Path(out).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out {os.fspath(out)}: the name must end in .html")
        ensure_writable(out)
    how = {"method": method, "horizon": horizon, "parameters": parameters}
    how |= {"tolerance": tolerance, "confidence": confidence, "seed": seed}
    given: dict[str, Any] = {key: value for key, value in how.items() if value is not None}
    if not _is_finding(source):
        limit = time_limit and _FOR_VERIFYING * time_limit
        source = verify(
            source, threshold=threshold, time_limit=limit, progress=run.progress, **given
        )
    elif given:
        flag = next(iter(given)).replace("parameters", "set")
        raise InputError(f"a report on a saved result cannot use --{flag}; give it to verify")
    run.report("checking")
    result, evidence = _checked(source, threshold)
    canonical = json.dumps(result.problem.to_dict(), separators=(",", ":"))
    digest = hashlib.sha256(canonical.encode()).hexdigest()
    html = page(_findings(result, evidence, digest, run))
    if out is not None:
        write_atomically(out, html)
    return Report(html, result, digest, None if out is None else os.fspath(out))


def _is_finding(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return is_json(source)
    return isinstance(source, Result | Certificate) or getattr(source, "format", 0) == RECORD_FORMAT


def _checked(source: Any, threshold: float | None) -> tuple[Result, list[Evidence]]:
    """Every bound on the page comes from `check`, and none from the source's own word."""
    parts, name = [source], None
    if isinstance(source, Result):
        threshold = source.threshold if threshold is None else threshold
        parts = [part for part in (source.certificate, source.record) if part is not None]
        if not parts:
            raise InputError("there is no bound to report; try a longer --time-limit")
    elif isinstance(source, str | os.PathLike):
        name = Path(source).name
    results = [check(part, threshold=threshold) for part in parts]
    evidence = []
    for own in results:
        saved, usual = (
            (own.certificate, "proof.json") if own.certified else (own.record, "record.json")
        )
        assert saved is not None
        evidence.append(Evidence(name or usual, json.dumps(saved.to_dict()) + "\n", own.certified))
    return replace(results[0], statistical=results[-1].statistical), evidence


def _findings(result: Result, evidence: list[Evidence], digest: str, run: Run) -> Findings:
    """The bounds stand, also where a simulated run is undefined."""
    problem, explanation, effort, warnings = result.problem, None, None, []
    with suppress(InputError):
        limit = run.time_limit and max(0.1, _FOR_EXPLAINING * run.remaining)
        explanation = explain(
            problem, tolerance=_RISK_ERROR, time_limit=limit, progress=run.progress
        )
    with suppress(InputError):
        if problem.inputs:
            effort = (behaviour := Behaviour(problem)).effort
            warnings = behaviour.warnings()
    run.report("drawing")
    hurried = run.remaining < _AMPLE_SECONDS
    return Findings(result, evidence, digest, explanation, effort, warnings, hurried)
