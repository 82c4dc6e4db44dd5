"""The certificate file, but for each method's own `proof`. docs/certificates.md specifies it."""

import json
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NoReturn

from reachavoid.proofs.claim import Claim, StatedClaim
from reachavoid.support.errors import CertificateError, InputError, LimitError
from reachavoid.support.files import PathLike, read_text
from reachavoid.support.limits import require_at_most

FORMAT = "reachavoid-certificate"
FORMAT_VERSION = 3  # a file is written in the first version that has all its keys
_OPTIONAL = {"ceiling", "upper"}  # from version 2
_NEW_IN_PROOF = "argument_windows"  # from version 3
MAX_CERTIFICATE_BYTES = 256_000_000
MAX_CONTAINERS = 2_000_000
MAX_VALUES = 15_000_000


@dataclass(frozen=True)
class Contents:
    """What a file says. None of it is believed."""

    method: object
    claim: StatedClaim
    problem: dict[str, Any]
    proof: dict[str, Any]
    ceiling: tuple[Decimal, Any] | None = None  # the stated bound, and its proof
    upper: tuple[object, dict[str, Any]] | None = None  # the upper bound's own method and proof

    @classmethod
    def of(cls, document: dict[str, Any]) -> "Contents":
        claim = _claim(document)
        if not isinstance(document["problem"], dict) or not isinstance(document["proof"], dict):
            raise InputError("the certificate's problem and proof must be JSON objects")
        ceiling = _ceiling(document["ceiling"]) if "ceiling" in document else None
        upper = _upper(document["upper"]) if "upper" in document else None
        method, problem, proof = (document[key] for key in ("method", "problem", "proof"))
        return cls(method, claim, problem, proof, ceiling, upper)


def _version(document: dict[str, Any]) -> int:
    parts = (own for own in (document, document.get("upper")) if isinstance(own, dict))
    if any(isinstance(own.get("proof"), dict) and _NEW_IN_PROOF in own["proof"] for own in parts):
        return 3
    return 1 if _OPTIONAL.isdisjoint(document) else 2


def to_document(
    method: str, claim: Claim, problem: dict[str, Any], proof: dict[str, Any], **extras: Any
) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": _version({"proof": proof, **extras}),
        "method": method,
        "lower_bound": claim.lower_bound,
        "upper_bound": claim.upper_bound,
        "inputs_proved": claim.inputs_proved,
        "problem": problem,
        "proof": proof,
        **extras,
    }


_KEYS = set(to_document("", Claim(0.0, None, False), {}, {}))


def read_document(path: PathLike) -> dict[str, Any]:
    """The file's JSON. Outside the proof, a number that no float names comes as a Decimal."""
    text = read_text(path, MAX_CERTIFICATE_BYTES)
    # An empty list takes 2 bytes to write and 60 to hold, so the size alone bounds too little.
    require_at_most(text.count("[") + text.count("{"), MAX_CONTAINERS, f"lists in {path}")
    require_at_most(text.count(","), MAX_VALUES, f"values in {path}")
    try:
        document = json.loads(
            text, object_pairs_hook=_unique, parse_float=_number, parse_constant=_not_finite
        )
        if isinstance(document, dict):
            document = _exact_outside_proofs(document)
    except RecursionError:
        raise LimitError(f"{path} is nested too deeply to be a certificate") from None
    except ArithmeticError:
        raise LimitError(f"{path} has a number with too large an exponent") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not a certificate (JSON written by `verify --out`): {error}"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a certificate: its "format" is not "{FORMAT}"')
    version = document.get("version")
    if type(version) not in (int, float) or version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version!r:.40}, and this release reads versions up to "
            f"{FORMAT_VERSION}; upgrade reachavoid, or run `verify --out` again"
        )
    if version != (needed := _version(document)):
        raise InputError(f"{path} has version {version}, but the keys of version {needed}")
    for fault, keys in (
        ("lacks the", _KEYS - set(document)),
        ("has an unknown", set(document) - _KEYS - _OPTIONAL),
    ):
        if keys:
            raise InputError(f"{path} {fault} key {min(keys)!r:.40}")
    return document


class _Rounded(float):
    """A float whose shortest decimal is not the number that was written."""

    __slots__ = ("text",)
    text: str


def _number(text: str) -> float:
    value = float(text)
    if repr(value) == text or Decimal(repr(value)) == Decimal(text):
        return value
    rounded = _Rounded(value)
    rounded.text = text
    return rounded


def _exact_outside_proofs(part: dict[str, Any]) -> dict[str, Any]:
    exact = {key: _exact(value) for key, value in part.items() if key not in {"proof", *_OPTIONAL}}
    for key in _OPTIONAL & set(part):
        if isinstance(own := part[key], dict):
            exact[key] = own | {name: _exact(own[name]) for name in own if name != "proof"}
    return part | exact


def _exact(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _exact(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_exact(value) for value in node]
    return Decimal(node.text) if isinstance(node, _Rounded) else node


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


def _ceiling(data: Any) -> tuple[Decimal, Any]:
    if not isinstance(data, dict) or set(data) != {"bound", "proof"}:
        raise InputError("the certificate's ceiling has exactly the keys bound, proof")
    if type(bound := data["bound"]) not in (int, float, Decimal) or not 0 <= bound <= 1:
        raise InputError("the certificate's ceiling must be a number from 0 to 1")
    return Decimal(repr(bound) if type(bound) is float else bound), data["proof"]


def _upper(data: Any) -> tuple[object, dict[str, Any]]:
    if not isinstance(data, dict) or set(data) != {"method", "proof"}:
        raise InputError("the certificate's upper has exactly the keys method, proof")
    if not isinstance(data["proof"], dict):
        raise InputError("the proof of the certificate's upper bound must be a JSON object")
    return data["method"], data["proof"]


def _claim(document: dict[str, Any]) -> StatedClaim:
    lower, upper = document["lower_bound"], document["upper_bound"]
    bounds = lower, 1 if upper is None else upper
    if any(type(bound) not in (int, float, Decimal) for bound in bounds):
        raise InputError("the certificate's bounds must be numbers")
    if not isinstance(document["inputs_proved"], bool):
        raise InputError("the certificate's inputs_proved must be true or false")
    lower, upper = (Decimal(repr(bound) if type(bound) is float else bound) for bound in bounds)
    if not 0 <= lower <= upper <= 1:
        raise CertificateError("certificate rejected: its bounds are not an interval in [0, 1]")
    return StatedClaim(lower, upper, document["inputs_proved"])
