"""Reading a candidate's file. It is data: nothing in it is run."""

import json
import os
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from reachavoid.methods.sos.candidates.candidate import FORMAT, FORMAT_VERSION, Candidate
from reachavoid.problems.loading import ProblemLike, as_problem
from reachavoid.problems.problem import Problem
from reachavoid.problems.text.spelling import Table, unknown
from reachavoid.proofs import certificate_file
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.files import PathLike, read_text
from reachavoid.support.validation import brief

MAX_CANDIDATE_BYTES = 4_000_000
_REQUIRED = ("format", "version", "polynomials", "alpha", "gamma")
_KEYS = (*_REQUIRED, "beta", "variables")


def load_candidate(path: PathLike, problem: ProblemLike | None = None) -> Candidate:
    """Read a candidate, which is not checked. To be plotted it needs its `problem`."""
    name = os.fspath(path)
    text = read_text(path, MAX_CANDIDATE_BYTES)
    try:
        document = json.loads(text, object_pairs_hook=Table, parse_float=Decimal)
    except RecursionError:
        raise LimitError(f"{name} is nested too deeply to be a candidate") from None
    except ArithmeticError:
        raise LimitError(f"{name} has a number with too large an exponent") from None
    except ValueError as error:
        raise InputError(f"{name} is not a candidate, which is JSON: {error}") from None
    return from_document(document, None if problem is None else as_problem(problem, None), name)


def from_document(document: Any, problem: Problem | None, name: str) -> Candidate:
    stated = document.get("format") if isinstance(document, Mapping) else None
    if stated == certificate_file.FORMAT:
        raise InputError(f"{name} is a certificate of ours, not a candidate; use `check`")
    if stated != FORMAT:
        raise InputError(f'{name} is not a candidate: its "format" is not "{FORMAT}"')
    if missing := [key for key in _REQUIRED if key not in document]:
        raise InputError(f'{name} lacks the key "{missing[0]}"')
    if (version := document["version"]) != FORMAT_VERSION or version is True:
        raise InputError(
            f"{name} has format version {brief(version)}, and this release reads version "
            f"{FORMAT_VERSION}"
        )
    for key in document:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
    scalars = document["alpha"], document.get("beta"), document["gamma"]
    variables = document.get("variables")
    return Candidate(document["polynomials"], *scalars, variables=variables, problem=problem)
