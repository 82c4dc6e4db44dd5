"""`check`: prove a saved certificate again. Nothing in the file is trusted, and no solver runs."""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

from reachavoid.api.result import Result
from reachavoid.methods.answer import Outcome
from reachavoid.methods.certificate import FORMAT, FORMAT_VERSION, Certificate, Claim
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise import certificate as piecewise
from reachavoid.methods.sos import certificate as sos
from reachavoid.problems.problem import Problem
from reachavoid.proofs.input_constraint import prove_inputs
from reachavoid.support.clock import Run
from reachavoid.support.errors import CertificateError, InputError, LimitError
from reachavoid.support.files import PathLike, read_text
from reachavoid.support.limits import require_at_most

MAX_CERTIFICATE_BYTES = 256_000_000
MAX_CONTAINERS = 2_000_000
MAX_VALUES = 15_000_000

_KEYS = {
    "format",
    "version",
    "method",
    "lower_bound",
    "upper_bound",
    "inputs_proved",
    "problem",
    "proof",
}
_REPROVE: dict[str, Callable[[Problem, str, dict[str, Any], Claim], Certificate]] = {
    "piecewise": piecewise.reprove,
    "sos": sos.reprove,
    "supermartingale": sos.reprove,
}


def check(certificate: Certificate | PathLike, *, threshold: float | None = None) -> Result:
    """Prove a certificate, or the file that holds one, again. The result has the checker's bounds.

    The claim is about the problem that the certificate carries, which is `result.problem`.

    Raises:
        CertificateError: What the certificate claims does not follow from its proof.
        InputError: The file is not a certificate, or is past a limit.
    """
    run, options = Run(), Options(threshold=threshold)
    with run.timing("build"):
        if isinstance(certificate, Certificate):
            document = certificate.to_dict()
        elif isinstance(certificate, str | os.PathLike):
            document = _read(certificate)
        else:
            raise InputError(f"expected a certificate or a path, not {type(certificate).__name__}")
    with run.timing("check"):
        proved = _reprove(document)
    witness = proved.witness if isinstance(proved, piecewise.PiecewiseCertificate) else None
    outcome = Outcome(proved.method, "checked", proved, proved.kind, proved.degree, witness=witness)
    return Result.of(proved.problem, outcome, options, run)


def load_certificate(path: PathLike) -> Certificate:
    """Read a saved certificate. It is checked as it is read, and raises what `check` raises."""
    return _reprove(_read(path))


def _read(path: PathLike) -> dict[str, Any]:
    text = read_text(path, MAX_CERTIFICATE_BYTES)
    # An empty list takes 2 bytes to write and 60 to hold, so the size alone bounds too little.
    require_at_most(text.count("[") + text.count("{"), MAX_CONTAINERS, f"lists in {path}")
    require_at_most(text.count(","), MAX_VALUES, f"values in {path}")
    try:
        document = json.loads(text, object_pairs_hook=_unique, parse_constant=_not_finite)
    except RecursionError:
        raise LimitError(f"{path} is nested too deeply to be a certificate") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not a certificate (JSON written by `verify --out`): {error}"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a certificate: its "format" is not "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r:.40}, and this release reads version "
            f"{FORMAT_VERSION}; upgrade reachavoid, or run `verify --out` again"
        )
    for fault, keys in (
        ("lacks the", _KEYS - set(document)),
        ("has an unknown", set(document) - _KEYS),
    ):
        if keys:
            raise InputError(f"{path} {fault} key {min(keys)!r:.40}")
    return document


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """With a repeated key, a person could read one value while the checker proves the other."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r:.40} is repeated")
        table[key] = value
    return table


def _not_finite(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a finite number")


def _claim(document: dict[str, Any]) -> Claim:
    lower, upper = document["lower_bound"], document["upper_bound"]
    if type(lower) not in (int, float) or type(upper) not in (int, float, type(None)):
        raise InputError("the certificate's bounds must be numbers")
    if not isinstance(document["inputs_proved"], bool):
        raise InputError("the certificate's inputs_proved must be true or false")
    if not 0 <= lower <= (1 if upper is None else upper) <= 1:
        raise CertificateError("certificate rejected: its bounds are not an interval in [0, 1]")
    return Claim(float(lower), None if upper is None else float(upper), document["inputs_proved"])


def _reprove(document: dict[str, Any]) -> Certificate:
    method, claim = document["method"], _claim(document)
    if not isinstance(method, str) or method not in _REPROVE:
        raise InputError(f"a certificate's method is {' or '.join(_REPROVE)}, not {method!r:.40}")
    if not isinstance(document["problem"], dict) or not isinstance(document["proof"], dict):
        raise InputError("the certificate's problem and proof must be JSON objects")
    problem = Problem.from_dict(document["problem"])
    problem.require_controller()
    try:
        inputs_proved = prove_inputs(problem.model)
        proved = _REPROVE[method](
            problem, method, document["proof"], replace(claim, inputs_proved=inputs_proved)
        )
    except LimitError:
        raise
    except (InputError, CertificateError) as error:
        # A proof that does not fit its problem is what an edited problem usually leaves behind.
        raise CertificateError(f"certificate rejected: {error}") from None
    if shortfall := _shortfall(claim, proved.claim):
        raise CertificateError(f"certificate rejected: {shortfall}")
    return proved


def _shortfall(claim: Claim, proved: Claim) -> str | None:
    """The part of the claim that is not proved. Comparisons are written to fail on NaN."""
    if not proved.lower_bound >= claim.lower_bound:
        return (
            f"it claims a lower bound of {claim.lower_bound}, "
            f"but its proof gives only {proved.lower_bound}"
        )
    upper = 1.0 if proved.upper_bound is None else proved.upper_bound
    if claim.upper_bound is not None and not upper <= claim.upper_bound:
        return f"it claims an upper bound of {claim.upper_bound}, but its proof gives only {upper}"
    if claim.inputs_proved and not proved.inputs_proved:
        return "it claims that the controller stays in its input set, which could not be proved"
    return None
