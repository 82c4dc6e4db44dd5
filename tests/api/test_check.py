"""`check` on files that were edited or damaged: it refuses them, or what it proves is true."""

import copy
import json
import pickle
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import reachavoid as ra
from reachavoid.proofs import certificate_file, entry
from tests.simulated import assert_agrees_with_simulation

TRUTH = 0.952514  # linear-unstable, by quadrature, at its worst initial state 2.2136
KINDS = ("piecewise", "sos")


@pytest.fixture(scope="module")
def documents():
    results = {
        "piecewise": ra.verify("linear-unstable", method="piecewise"),
        "sos": ra.verify("linear-unstable", method="sos", degree=4, horizon=4),
    }
    assert all(result.lower_bound > 0.05 for result in results.values())
    return {kind: json.loads(json.dumps(r.certificate.to_dict())) for kind, r in results.items()}


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    path = tmp_path_factory.mktemp("reader") / "certificate.json"

    def check(content, **options):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ra.check(path, **options)

    return check


def edited(document, path, value):
    document = node = copy.deepcopy(document)
    for key in path[:-1]:
        node = node[key]
    if value is ...:
        del node[path[-1]]
    else:
        node[path[-1]] = value
    return document


@st.composite
def paths(draw, node):
    """A walk down the tree that may stop anywhere, so that small branches are visited often."""
    path = []
    while node and isinstance(node, dict | list) and (not path or draw(st.integers(0, 5)) < 5):
        path.append(
            draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        )
        node = node[path[-1]]
    return path


SCALARS = st.one_of(
    st.sampled_from([None, True, False, "", "inf", "1/0", "-1/3", "x", "\ud800", 10**30, 10**400]),
    st.integers(-3, 12),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(max_size=4),
)
VALUES = st.just(...) | st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)
QUICK = settings(max_examples=60, suppress_health_check=list(HealthCheck))


def refused_or_proved(check, content):
    """The result, or None after a deliberate error of one line."""
    try:
        return check(content)
    except ra.ReachAvoidError as error:
        message = str(error)
    assert 0 < len(message) < 1000
    assert "\n" not in message
    return None


def assert_true(result, same_problem):
    """A problem that was changed has a truth of its own, which simulation estimates."""
    if same_problem:
        assert result.lower_bound <= TRUTH + 1e-6
        assert result.upper_bound is None or result.upper_bound >= TRUTH - 1e-6
    else:
        assert_agrees_with_simulation(result, runs=5000)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("branch", ["proof", "problem", None])
@QUICK
@given(data=st.data())
def test_any_edit_is_refused_or_still_proved(documents, check, kind, branch, data):
    document = documents[kind]
    if branch:
        path = [branch, *data.draw(paths(document[branch]))]
    else:
        path = [data.draw(st.sampled_from(list(document)))]
    changed = edited(document, path, data.draw(VALUES))
    result = refused_or_proved(check, changed)
    if result is None:
        return
    assert result.lower_bound >= changed["lower_bound"]
    assert_true(result, branch != "problem")


@QUICK
@given(data=st.data())
def test_damaged_bytes_are_refused_or_prove_what_is_true(documents, check, data):
    text = json.dumps(documents["piecewise"]).encode()
    # Most damage breaks the JSON. A changed digit does not, and so reaches the checker.
    digits = [place for place, byte in enumerate(text) if chr(byte).isdigit()]
    if data.draw(st.booleans()):
        start = data.draw(st.sampled_from(digits))
        end, new = start + 1, b"%d" % data.draw(st.integers(0, 9))
    else:
        start = data.draw(st.integers(0, len(text)))
        end, new = start + data.draw(st.integers(0, 20)), data.draw(st.binary(max_size=3))
    damaged = text[:start] + new + text[end:]
    if (result := refused_or_proved(check, damaged)) is not None:
        stated = json.loads(damaged)
        assert result.lower_bound >= stated["lower_bound"]
        assert_true(result, stated["problem"] == documents["piecewise"]["problem"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_untouched_file_proves_its_claim(documents, check, kind, encoding):
    result = check(json.dumps(documents[kind], indent=1).encode(encoding), threshold=0.05)
    assert (result.status, result.method, result.verdict) == ("checked", kind, "proved")
    assert result.lower_bound == pytest.approx(documents[kind]["lower_bound"], abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["lower_bound"], 0.96),
        (["lower_bound"], 1.5),
        (["upper_bound"], 0.9525),
        (["problem", "horizon"], 1),
        (["problem", "dynamics", "x"], "0.9*x + u + w"),
        (["problem", "noise", "w"], {"kind": "normal", "std": 3}),
        (["problem", "sets", "target"], {"x": [3, 3.01]}),
        (["problem", "sets", "initial"], {"x": [0.8, 2.3]}),
        (["problem", "controller", "u"], "-0.25"),
        (["problem", "inputs", "u"], [0.1, 0.2]),
    ],
)
def test_a_claim_that_no_longer_follows_is_rejected(documents, check, kind, path, value):
    with pytest.raises(ra.CertificateError, match="rejected"):
        check(edited(documents[kind], path, value))


def test_a_claim_about_inputs_must_be_proved_again(documents, check, monkeypatch):
    monkeypatch.setattr(entry, "inputs_proved", lambda model: False)
    with pytest.raises(ra.CertificateError, match="input set"):
        check(documents["piecewise"])
    modest = check(edited(documents["piecewise"], ["inputs_proved"], False))
    assert not modest.inputs_proved
    assert "input set" in modest.notes[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-20], "not a certificate"),
        (lambda text: "[]", "not a certificate"),
        (lambda text: "[" * 100_000, "nested too deeply"),
        (lambda text: "[" + "[]," * 2_000_000 + "[]]", "too many lists"),
        (lambda text: text.replace('"version": 1', '"version": 2', 1), "version 2"),
        (lambda text: text.replace("{", '{"lower_bound": 1, ', 1), "repeated"),
        (lambda text: text.replace("{", '{"comment": 1, ', 1), "unknown key 'comment'"),
        (lambda text: text.replace('"splits": ', '"splits": NaN, "": ', 1), "NaN"),
    ],
)
def test_a_malformed_file_names_the_cause(documents, check, change, cause):
    with pytest.raises(ra.InputError, match=cause):
        check(change(json.dumps(documents["piecewise"])))


def test_a_file_past_the_size_limit_is_refused(documents, check, monkeypatch):
    monkeypatch.setattr(certificate_file, "MAX_CERTIFICATE_BYTES", 100)
    with pytest.raises(ra.LimitError, match="100 bytes"):
        check(documents["piecewise"])


def test_a_loaded_certificate_has_the_values_of_the_saved_one(tmp_path):
    saved = ra.verify("linear-unstable").certificate
    saved.save(tmp_path / "c.json")
    loaded = ra.load_certificate(tmp_path / "c.json")
    assert loaded.problem == saved.problem
    assert loaded([[2.0], [2.5]]) == pytest.approx(saved([[2.0], [2.5]]))
    assert ra.check(loaded).certified


def certain(dynamics="w", **changes):
    """A file whose proof gives a lower bound of exactly 1, and no upper bound."""
    problem = {
        "spec": "safety",
        "horizon": 1,
        "dynamics": {"x": dynamics},
        "noise": {"w": {"kind": "uniform", "low": -1, "high": 1}},
        "sets": {"safe": {"x": [-1, 1]}, "initial": {"x": 0}},
    }
    result = ra.verify(ra.Problem.from_dict(problem | changes), method="sos", degree=2)
    return result.certificate.to_dict()


def with_digits(document, path, digits):
    return json.dumps(edited(document, path, "DIGITS")).replace('"DIGITS"', digits)


def test_a_claim_is_read_as_an_exact_decimal(documents, check):
    modest = certain() | {"lower_bound": 0.5}
    with pytest.raises(ra.CertificateError, match=r"upper bound of 0\.9{17},"):
        check(with_digits(modest, ["upper_bound"], "0.99999999999999999"))
    with pytest.raises(ra.CertificateError, match="not an interval"):
        check(with_digits(modest, ["lower_bound"], "1.00000000000000001"))
    assert check(with_digits(modest, ["lower_bound"], "0.99999999999999999")).lower_bound == 1
    assert check(with_digits(modest, ["lower_bound"], "1e-999999999")).lower_bound == 1
    with pytest.raises(ra.LimitError, match="exponent"):
        check(with_digits(modest, ["lower_bound"], "1e-" + "9" * 30))

    proved = documents["sos"]["lower_bound"]
    above = max(Fraction(proved), Fraction(repr(proved))) * 10**30 // 1 + 1
    with pytest.raises(ra.CertificateError, match="lower bound"):
        check(with_digits(documents["sos"], ["lower_bound"], f"{above}e-30"))


def test_the_problem_is_read_in_exact_decimals_too(check):
    with pytest.raises(ra.CertificateError, match="rejected"):
        check(with_digits(certain(), ["problem", "noise", "w", "high"], "1.00000000000000001"))


def test_a_proof_may_have_more_digits_than_a_float(check):
    digits = with_digits(certain(), ["proof", "polynomials", 0, 0], "1.00000000000000000001")
    assert check(digits).lower_bound == 1


@pytest.mark.parametrize("jumps", [False, True])
@pytest.mark.parametrize("form", ["time-varying", "time-invariant"])
def test_a_proof_with_more_steps_than_the_controller_is_rejected(check, form, jumps):
    steered = {"inputs": {"u": [-1, 1]}, "controller": {"u": ["0", "0.1"]}, "horizon": 2}
    document = certain("u + w/2", **steered)
    document["proof"] |= {"steps": 3, "form": form, "jumps": jumps}
    with pytest.raises(ra.CertificateError, match="number of steps"):
        check(document)


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_passes_between_processes(documents, check, kind):
    result = check(documents[kind])
    received = pickle.loads(pickle.dumps(result))
    assert received.to_dict() == result.to_dict()
    assert received.certificate([[2.25]]) == result.certificate([[2.25]])


def test_a_ceiling_does_not_cover_a_sensor_that_reveals_the_noise(check):
    """This controller cancels the noise, and so beats every one that sees the state alone."""
    stored = json.loads((Path(__file__).parents[1] / "data" / "table-v2.json").read_text())
    sensed = {"version": 3, "sensors": {"y": "1.2*x + d + w"}, "inputs": {"u": [-1, 1]}}
    problem = stored["problem"] | sensed | {"controller": {"u": "clip(-y, -1, 1)"}}
    result = ra.verify(ra.Problem.from_dict(problem), method="mesh", tolerance=0.005)
    ceiling = stored["ceiling"] | {"bound": 0.995}
    assert result.lower_bound > ceiling["bound"]
    with pytest.raises(ra.CertificateError, match="sensors has no ceiling"):
        check(result.certificate.to_dict() | {"version": 2, "ceiling": ceiling})
