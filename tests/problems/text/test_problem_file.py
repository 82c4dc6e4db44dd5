"""Problem files as people save and type them, and the files that we write."""

import json
import pickle
import re
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reachavoid as ra
from reachavoid.support import files, limits

CLEAN = """# température
horizon = "inf"

[parameters]
a = 0.75

[dynamics]
x = "a*x - 0.1*x^2 + u + w"

[noise]
w = { kind = "normal", std = 0.1 }

[inputs]
u = [-0.25, 0.25]

[controller]
u = "0"

[sets]
safe = { x = [-1, 3] }
initial = { x = [1.8, 1.9] }
target = { where = ["x^2 <= 0.25"] }
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "problem.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ra.load(path)

    return read


def meaning(problem):
    """Everything in the Model except the names."""
    model, parts = problem.model, "laws dynamics policies input_set initial horizon"
    return [problem.spec, model.sets(0), *(getattr(model, part) for part in parts.split())]


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(read, encoding, newline):
    assert read(CLEAN.replace("\n", newline).encode(encoding)) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"inf"', "inf"),
        ('"inf"', "Inf"),
        ('"inf"', '" Infinity "'),
        ('"inf"', "∞"),
        ("horizon", 'Spec = "Reach_Avoid"\nVersion = 1\nHORIZON'),
        ("[dynamics]", "[Dynamics]"),
        ('kind = "normal", std', 'Kind = "Gaussian", STD'),
        ("std = 0.1", 'std = "0.1"'),
        ("std = 0.1", "variance = 1e-2"),
        ("std = 0.1", 'std = "a - 0.65"'),
        ("a = 0.75", 'a = "3*b"\nb = .25'),
        ("[-0.25, 0.25]", '[−0.25,\u00a0"1/4"]'),
        ("- 0.1*x^2", "− 0.1·x²"),
        ('u = "0"', "u = 0"),
        ('u = "0"', "u = “0”"),
        ('where = ["x^2 <= 0.25"]', 'Where = "0.25 ≥ x**2"'),
        ("safe = { x = [-1, 3] }", 'Safe = [{ where = ["-1 <= x <= 3"] }]'),
        ("u = [-0.25, 0.25]", 'where = ["-1 <= 4*u <= 1"]'),
        ("# température", "```toml"),
    ],
)
def test_spellings(read, old, new):
    assert meaning(read(edited(old, new))) == meaning(read(CLEAN))


@pytest.mark.parametrize("name", ["θ", "x₁", "E", "I", "N", "S", "beta", "gamma", "lambda", "self"])
def test_names_are_the_users_own(read, name):
    assert meaning(read(re.sub(r"\bx\b", name, CLEAN))) == meaning(read(CLEAN))


def test_decimals_are_exact_beyond_a_float(read):
    problem = read(edited("1.9]", "1.90000000000000000000001]"))
    assert problem.model.initial[0].intervals[0].high == Fraction(19, 10) + Fraction(1, 10**23)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("std = 0.1", "std = 0,1", r"line 11.*decimal comma.*write 0\.1"),
        ("std = 0.1", 'std = "0,1"', r"noise.w: std: .*write '0\.1'"),
        ("[1.8, 1.9]", "[1,8, 1,9]", "sets.initial: x: .*not a comma"),
        ("std = 0.1", "sigma = 0.1", "noise.w: 'sigma' is ambiguous; write std or variance"),
        ("std = 0.1", "std = 0.1, variance = 0.01", "noise.w: both std and variance"),
        ("std = 0.1", "std = 0.1, Std = 0.2", "twice"),
        ("std = 0.1", "std = nan", "finite"),
        ("std = 0.1", "std = true", "expected a number"),
        ("std = 0.1", "std = 0.1, rate = 1", "unknown key 'rate'"),
        ('"normal"', '"unifrom"', "did you mean 'uniform'"),
        ("a*x", "2x", r"dynamics.x: .*'2\*x'"),
        ("a*x", "sine(x)", "dynamics.x: .*did you mean 'sin'"),
        ("horizon", "horizn", "did you mean 'horizon'"),
        ("target", "taget", "sets: .*did you mean 'target'"),
        ('"inf"', "2.5", "horizon: expected a whole number"),
        ('"inf"', "0", "horizon: expected a whole number"),
        ("[1.8, 1.9]", "[1.9, 1.8]", "sets.initial: x: .*empty"),
        ("x^2 <= 0.25", "x^4 + 1 <= x", "sets.target: the set is empty"),
        ("x^2 <= 0.25", "x^2 < 0.25", "closed"),
        ("x^2 <= 0.25", "x^2", "not an inequality"),
        ('{ where = ["x^2 <= 0.25"] }', "[]", "sets.target: the set is empty"),
        ("[sets]", "[sets]\navoid = {}", "whole space"),
        ("x = [1.8, 1.9]", "x = [1.8, inf]", "must be bounded"),
        ("horizon", 'spec = "safety"\nhorizon', "has no target"),
        ("a = 0.75", "a = 0.75\nx = 1", "both a state and a parameter"),
        ("a = 0.75", 'a = "b"\nb = "a"', "in terms of itself"),
        ('u = "0"', 'u = "w"', "controller.u: w is hidden"),
        ('u = "0"', 'u = ["0", "0"]', "cover 2 steps, but the horizon is inf"),
        ('u = "0"', "u = -0.1*x", "line 17.*double quotes"),
        ("horizon", "version = 4\nnovelty = 1\nhorizon", "format 4.*upgrade"),
    ],
)
def test_errors_give_the_key_and_the_cause(read, old, new, cause):
    with pytest.raises(ra.InputError, match=cause) as error:
        read(edited(old, new))
    assert "\n" not in str(error.value)


def test_a_code_page_is_not_guessed_outside_comments(read):
    with pytest.raises(ra.InputError, match=r"line 5.*UTF-8"):
        read(edited("a = 0.75", "µ = 0.75").encode("cp1252"))


@pytest.mark.parametrize(
    "text",
    [
        "#" * (limits.MAX_FILE_BYTES + 1),
        "a = " + "[" * 5000,
        "a." * 5000 + "a = 1",
        "horizon = 1e99999999999999999999",
        edited('"inf"', "1000000"),
        edited(
            "[dynamics]", "[dynamics]\n" + "".join(f"y{i} = 0\n" for i in range(limits.MAX_STATES))
        ),
        edited("+ u +", "+ u^20 +").replace('u = "0"', 'u = "x^20"'),
    ],
    ids=range(7),
)
def test_limits(read, text):
    with pytest.raises(ra.LimitError):
        read(text)


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "x1", "inf"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x1", "where", "kind", ""]), inner, max_size=2)
    ),
    max_leaves=4,
)
ROOM = ra.load("room-2d").to_dict()


@given(st.sampled_from(list(places(ROOM))[1:]), JSON)
@settings(max_examples=300)
def test_any_value_anywhere_is_read_or_refused(path, value):
    table = document = json.loads(json.dumps(ROOM))
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    try:
        problem = ra.Problem.from_dict(document)
    except ra.InputError:
        return
    assert ra.Problem.from_dict(problem.to_dict()) == problem


def awkward_problem():
    system = ra.System(
        {"θ": "θ/3 + k*u + v*θ + d", "y": "y + a + b + e + t"},
        noise={
            "v": ra.Normal(std="1/3", mean=1e-30),
            "d": ra.Discrete([-1, 0, 2], [1 / 3] * 3),
            ("a", "b"): ra.MultivariateNormal([[2, 1], [1, "2/3"]], mean=[0, 1]),
            "e": ra.Exponential(3),
            "t": ra.Triangular(0, 0, 1),
        },
        inputs={"u": (0, "inf"), "where": "u^2 <= 2"},
        parameters={"k": Fraction(0.1)},
    )
    return ra.Problem(
        system,
        horizon=2,
        safe=[ra.Box(θ=(-(10**20), 1)), ra.Polytope([[1, 1]], [1])],
        initial=ra.SemiAlgebraic("θ^4 +\n y^4 <= k"),
        target=ra.Box(y=2),
        controller={"u": ["k", "θ^2", "1"]},
        name='a "name" \\',
    )


@pytest.mark.parametrize("name", [*ra.examples(), None])
def test_saved_problems_read_back_the_same(tmp_path, name):
    problem = ra.load(name) if name else awkward_problem()
    problem.save(tmp_path / "saved.toml")
    version = 2 if problem.model.polynomial_obstacle else 1
    text = (tmp_path / "saved.toml").read_text(encoding="utf-8")
    version = 3 if problem.regions or problem.system.sensors else version
    assert text.startswith(f"version = {version}\n")
    for copy in (
        ra.load(tmp_path / "saved.toml"),
        ra.Problem.from_dict(json.loads(json.dumps(problem.to_dict(), allow_nan=False))),
        pickle.loads(pickle.dumps(problem)),
    ):
        assert (copy, hash(copy), str(copy)) == (problem, hash(problem), str(problem))
        assert copy.model.transition(0) == problem.model.transition(0)
        assert version > 1 or meaning(copy) == meaning(problem)


def test_missing_files_and_names(tmp_path):
    with pytest.raises(ra.InputError, match="did you mean 'car-park'"):
        ra.load("carpark")
    with pytest.raises(ra.InputError, match="cannot read"):
        ra.load(tmp_path / "absent.toml")


def test_an_interrupted_write_loses_nothing(tmp_path, monkeypatch):
    path = tmp_path / "out.json"
    files.write_atomically(path, "old")

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(files.os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        files.write_atomically(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_unwritable_paths_are_found_without_writing(tmp_path):
    files.ensure_writable(tmp_path / "new.json")
    assert not list(tmp_path.iterdir())
    for path, cause in ((tmp_path, "folder"), (tmp_path / "a" / "b", "does not exist")):
        with pytest.raises(ra.InputError, match=cause):
            files.ensure_writable(path)


def test_memory_limits_of_enclosing_control_groups_count(tmp_path):
    (tmp_path / "job" / "task").mkdir(parents=True)
    for folder, limit in (("job", "1000"), ("job/task", "max")):
        (tmp_path / folder / "memory.max").write_text(limit)
        (tmp_path / folder / "memory.stat").write_text("anon 300\nfile 600\n")
    (tmp_path / "membership").write_text("0::/job/task\n")
    assert limits._container_headroom(tmp_path, tmp_path / "membership") == [700]


def test_a_stated_memory_limit_counts(monkeypatch):
    monkeypatch.setenv("REACHAVOID_MEMORY_BYTES", "1000")
    assert limits.memory_budget() == 0
    monkeypatch.setenv("REACHAVOID_MEMORY_BYTES", "1 GB")
    with pytest.raises(ra.InputError, match="whole number"):
        limits.memory_budget()
