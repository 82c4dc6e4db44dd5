"""Corners in which the lowered model could differ from what the text says."""

import math

import pytest
import sympy

import reachavoid as ra
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.proofs.arithmetic.evaluation import evaluate


def problem(next_x, sets=(), **keys):
    table = {"horizon": 3, "spec": "safety", "time": "t", "dynamics": {"x": next_x}}
    table["noise"] = {"w": {"kind": "normal", "std": 0.5}}
    table["sets"] = {"safe": {"x": [-1, 1]}, "initial": {"x": 0}, **dict(sets)}
    return ra.Problem.from_dict(table | keys)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("if(sin(2*pi) >= 0, 1, 2)", 1),
        ("if(sin(pi) > 0, 1, 2)", 2),
        ("if(sqrt(2)^2 == 2, if(sin(pi/6) < 0.5, 1, 2), 3)", 2),
        ("if(exp(-9000) > 0, 1, 2)", 1),
        ("sqrt(1 - sin(1)^2 - cos(1)^2)", 0),
        ("atan2(sin(pi), -1)/pi", 1),
        ("atan2(sin(pi), sin(pi))", 0),
    ],
)
def test_a_constant_exactly_on_a_switch(text, value):
    assert problem("x", parameters={"a": text}).system.parameters["a"] == value


def test_a_square_wave_is_decided_at_its_zeros():
    given = problem("w + if(sin(pi*t) >= 0, 0, 5)")
    truth = math.erf(math.sqrt(2)) ** 3
    result = ra.verify(given, method="piecewise")
    assert truth - 1e-3 < result.lower_bound <= truth <= result.upper_bound
    low, high = ra.simulate(given, runs=2000, confidence=0.9999).interval
    assert low <= truth <= high
    with pytest.raises(ra.InputError, match="undefined"):
        problem("1/sin(pi)")


def test_the_still_part_of_a_moving_set_is_rounded_too():
    split, plain = (
        problem("w", {"avoid": {"where": where}}).model.sets(1)
        for where in ("min(t + x, sin(x) + sin(pi)) >= 0", ["t + x >= 0", "sin(x) >= 0"])
    )
    assert split == plain


def test_sympys_pi_is_never_read_as_a_users_name(tmp_path):
    x, inflation = sympy.symbols("x pi")
    wave = sympy.sin(sympy.pi * x)
    with pytest.raises(ra.InputError, match="your name pi hides"):
        problem(wave, parameters={"pi": 3})
    with pytest.raises(ra.InputError, match="your name pi hides"):
        problem(x, {"avoid": {"where": wave >= 1}}, dynamics={x: x, inflation: inflation / 2})
    given = problem(wave, {"safe": {"x": [-sympy.pi, sympy.pi]}})
    given.save(tmp_path / "wave.toml")
    assert (
        ra.load(tmp_path / "wave.toml")
        == given
        == problem("sin(pi*x)", {"safe": {"x": ["-pi", "pi"]}})
    )


def test_a_stored_measured_law_is_printed_as_it_acts():
    law = {"kind": "measured", "samples": 9, "law": "normal", "mixing": [[-0.01]], "offset": [1]}
    law["components"] = [{"mean": 100, "variance": 4}]
    assert "normal, mean 0, std 0.02," in str(problem("w", noise={"w": law}))
    with pytest.raises(ra.InputError, match="not those of a histogram law"):
        problem("w", noise={"w": law | {"law": "histogram"}})


def test_verify_refuses_a_controller_between_an_inputs_values():
    def switched(u):
        return problem("u + w", inputs={"u": {"values": [-0.1, 0.1]}}, controller={"u": u})

    with pytest.raises(ra.InputError, match=r"it gives u = 0, but .* \{-0.1, 0.1\}"):
        ra.verify(switched("0.05*x"), method="piecewise")
    # This one keeps to the values, though not in a way that is proved.
    assert prove_inputs(switched("0.1*if(x >= 0, 1, -1)").model) is False


def test_what_is_added_sees_the_state_before_the_step():
    system = ra.System.continuous({"x": "1"}, 2, added={"x": "10*x + t"}, time="t")
    given = ra.Problem(system, spec="safety", horizon=3, safe={"x": [0, 1]}, initial={"x": 0})
    assert evaluate(given.model.transition(1), [5.0]) == pytest.approx(5 + 2 + 10 * 5 + 1)


ANYWHERE = {"horizon": 1, "spec": "safety", "safe": {}, "initial": {"x": 0, "pi": 0}}


@pytest.mark.parametrize("a", [1, [1, 2]])
def test_a_parameter_never_depends_on_a_state_called_pi(a):
    system = ra.System({"x": "b", "pi": "pi/2"}, parameters={"a": a, "b": "a*pi"})
    assert evaluate(ra.Problem(system, **ANYWHERE).model.motion, [0.0, 7.0, 1.0]) == pytest.approx(
        [math.pi, 3.5]
    )


@pytest.mark.parametrize("root", ["sqrt(2)", "2^0.5", "2**0.5", "√(2)"])
def test_a_parameter_is_put_in_before_rounding(root):
    given = problem("w", parameters={"a": root, "b": "a^2"})
    assert given.system.parameters["b"] == 2
    assert ra.Problem.from_dict(given.to_dict()).remarks == given.remarks != ()
