"""A method that lies cannot raise a bound: only a claim that a checker issued reaches a result."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import reachavoid as ra
from reachavoid.methods.answer import Answer
from reachavoid.methods.piecewise import Piecewise
from reachavoid.proofs.claim import Ceiling, Claim

HONEST = ra.verify("linear-stable", horizon=2).certificate
EASIER = ra.verify("linear-unstable", horizon=100).certificate
FALSE = Claim(0.95, 1.0, True)
LIES = {
    "invents a claim": lambda _: {"claim": FALSE},
    "edits one": lambda own: {"claim": replace(own.claim, lower_bound=0.95, upper_bound=1.0)},
    "widens an invented one": lambda _: {"claim": FALSE.widened()},
    "joins one with a true one": lambda own: {"claim": FALSE.with_upper(own.claim)},
    "proves another problem": lambda _: {"claim": EASIER.claim, "witness": EASIER.witness},
    "moves the witness": lambda _: {"witness": (0.123,)},
}


def lying(lie, certificate):
    return replace(certificate, **lie(certificate))


@pytest.mark.parametrize("lie", [*LIES.values(), lambda _: {"ceiling": Ceiling(0.0, {})}])
def test_in_a_search(monkeypatch, lie):
    answers = Piecewise.answers

    def lies(*arguments):
        for step in answers(*arguments):
            if isinstance(step, Answer) and not step.rough:
                yield Answer.of(lying(lie, step.certificate))
                return

    monkeypatch.setattr(Piecewise, "answers", lies)
    with pytest.raises(ra.CertificateError):
        ra.verify(HONEST.problem, method="piecewise")


@pytest.mark.parametrize("lie", LIES.values(), ids=LIES)
@pytest.mark.parametrize("read", [ra.check, ra.load_certificate])
def test_about_a_file(monkeypatch, tmp_path, lie, read):
    assert HONEST.claim.upper_bound < 0.9 < EASIER.claim.lower_bound
    (file := tmp_path / "proof.json").write_text(json.dumps(HONEST.to_dict() | {"upper_bound": 1}))
    read(file)
    reprove = Piecewise.reprove
    monkeypatch.setattr(Piecewise, "reprove", lambda *given: lying(lie, reprove(*given)))
    with pytest.raises(ra.CertificateError):
        read(file)


def test_nothing_outside_the_checkers_issues_a_claim():
    package = Path(ra.__file__).parent
    words = " issued(", "=issued(", "(issued(", "_ISSUED", "_implied", "@certifies"
    users = [p for p in package.rglob("*.py") if any(w in p.read_text("utf-8") for w in words)]
    assert {path.relative_to(package).parts[0] for path in users} == {"proofs"}
