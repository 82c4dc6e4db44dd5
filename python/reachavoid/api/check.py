"""`check`: prove a saved certificate again. Nothing in the file is trusted, and no solver runs."""

import json
import os
import re
from contextlib import nullcontext
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from reachavoid.api.result import Result
from reachavoid.methods.answer import RECORD_FORMAT, Answer
from reachavoid.methods.certificate import Certificate
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Method
from reachavoid.methods.registry import METHODS, method_of
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.proofs.certificate_file import MAX_CERTIFICATE_BYTES, Contents, read_document
from reachavoid.proofs.claim import Ceiling, require_issued
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import NO_POLICY
from reachavoid.support.clock import Run
from reachavoid.support.errors import CertificateError, InputError, LimitError
from reachavoid.support.files import PathLike, read_text
from reachavoid.support.validation import threshold_of

if TYPE_CHECKING:
    from reachavoid.methods.statistical.record import Record


def check(
    certificate: "Certificate | Record | PathLike",
    *,
    threshold: float | None = None,
    risk: float | None = None,
    scheduler: Any = None,
) -> Result:
    """Prove a certificate, or the file that holds one, again. The result has the checker's bounds.

    The claim is about the problem that the certificate carries, which is `result.problem`.
    A record of statistical bounds is repeated instead, on the Dask cluster `scheduler` if given.

    Raises:
        CertificateError: What the certificate claims does not follow from its proof.
        InputError: The file is not a certificate, or is past a limit.
    """
    run, options = Run(), Options(threshold=threshold_of(threshold, risk))
    if (text := _record_text(certificate)) is not None:
        return _repeat(text, replace(options, method="statistical"), run, scheduler)
    if scheduler is not None:
        raise InputError("a scheduler only serves to repeat a statistical record; drop it")
    with run.timing("build"):
        if isinstance(certificate, Certificate):
            document = certificate.to_dict()
        elif isinstance(certificate, str | os.PathLike):
            document = read_document(certificate)
        else:
            raise InputError(f"expected a certificate or a path, not {type(certificate).__name__}")
    with run.timing("check"):
        proved = _reprove(Contents.of(document))
    answer = Answer(proved.method, "checked", proved, proved.kind, proved.degree)
    return Result.of(proved.problem, answer, options, run)


def _record_text(source: Any) -> str | None:
    if isinstance(source, str | os.PathLike):
        text = read_text(source, MAX_CERTIFICATE_BYTES)
        return text if re.search(rf'"format"\s*:\s*"{RECORD_FORMAT}"', text) else None
    return json.dumps(source.to_dict()) if getattr(source, "format", 0) == RECORD_FORMAT else None


def _repeat(text: str, options: Options, run: Run, scheduler: Any) -> Result:
    from reachavoid.methods.statistical.repeat import read_record, repeated
    from reachavoid.support.cluster import connected

    with run.timing("check"), connected(scheduler) if scheduler else nullcontext() as cluster:
        answer = (found := repeated(read_record(text), run, cluster)).answer("checked")
    run.notes += answer.notes
    return Result.of(found.problem, answer, options, run)


def load_certificate(path: PathLike) -> Certificate:
    """Read a saved certificate. It is checked as it is read, and raises what `check` raises."""
    return _reprove(Contents.of(read_document(path)))


def _reprove(contents: Contents) -> Certificate:
    method, claim = _certifying(contents.method), contents.claim
    second = contents.upper and (_certifying(contents.upper[0]), contents.upper[1])
    problem = Problem.from_dict(contents.problem)
    problem.require_controller()
    try:
        prove_inputs(problem.model)  # names the state at which a controller leaves its set
        own = replace(claim, upper_bound=Decimal(1)) if second else claim
        proved = method.reprove(problem, contents.proof, own)
        if second:
            own = replace(claim, lower_bound=Decimal(0))
            proved = proved.with_upper(second[0].reprove(problem, second[1], own))
        require_issued(proved.claim, problem.model, proved.witness)
        if contents.ceiling and problem.system.sensors:
            # Its proof has the controller act before the step's noise, which a sensor may reveal.
            raise CertificateError("a problem with sensors has no ceiling")
        ceiling = contents.ceiling and _reprove_ceiling(problem.model, *contents.ceiling)
        proved = replace(proved, problem=problem, ceiling=ceiling)
    except LimitError:
        raise
    except (InputError, CertificateError) as error:
        # A proof that does not fit its problem is what an edited problem usually leaves behind.
        raise CertificateError(f"certificate rejected: {error}") from None
    if shortfall := contents.claim.shortfall(proved.claim):
        raise CertificateError(f"certificate rejected: {shortfall}")
    return proved


def _reprove_ceiling(model: Model, stated: Decimal, data: object) -> Ceiling:
    from reachavoid.methods.mesh.certificate import affordable  # these load the compiler
    from reachavoid.proofs.mesh.checker import ceiling

    proved, _ = ceiling(model, affordable(replace(model, policy=NO_POLICY), data))
    if stated < min(Decimal(proved.bound), Decimal(repr(proved.bound))):
        raise CertificateError(
            f"it claims a ceiling of {stated!s:.60}, but its proof gives only {proved.bound}"
        )
    return proved


def _certifying(name: object) -> Method:
    names = [method.name for method in METHODS if method.certifies]
    if not isinstance(name, str) or name not in names:
        raise InputError(f"a certificate's method is {' or '.join(names)}, not {name!r:.40}")
    return method_of(name)
