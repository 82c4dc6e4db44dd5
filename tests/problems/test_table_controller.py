"""A table is called, saved, loaded and simulated like any other controller."""

import copy
import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra

TABLE = {
    "states": ["y", "x"],
    "inputs": ["u"],
    "levels": [[-0.5, "1/3", 0.5]],
    "tables": [{"cuts": [[0], [-0.1, 0.1]], "entries": [[2, 1, 0, 1, 1, 0]]}],
}


def problem(table=TABLE, inputs=(-0.5, 0.5), horizon=1):
    return ra.Problem.from_dict(
        {
            "spec": "safety",
            "horizon": horizon,
            "dynamics": {"x": "x + u + w", "y": "y"},
            "noise": {"w": {"kind": "normal", "std": 0.5}},
            "inputs": {"u": inputs},
            "controller": {"table": table},
            "sets": {"safe": {"x": [-1, 1]}, "initial": {"x": [0.1, 0.1], "y": [0, 0]}},
        }
    )


def test_a_cut_belongs_to_the_cell_above_and_states_go_by_name():
    states = [[-9, -1], [-0.1, -1], [0.1, -1], [-9, 0], [0.0999, 5]]
    assert problem().controller(states)[:, 0].tolist() == [0.5, 1 / 3, -0.5, 1 / 3, 1 / 3]


def test_each_step_has_its_own_table():
    tables = [*TABLE["tables"], {"cuts": [[], []], "entries": [[2]]}]
    controller = problem(TABLE | {"tables": tables}, horizon=2).controller
    assert [controller([0.1, 0], step)[0] for step in (0, 1)] == [-0.5, 0.5]
    with pytest.raises(ra.InputError, match="give step=0 to 1"):
        controller([0, 0])
    with pytest.raises(ra.InputError, match="cover 2 steps"):
        problem(TABLE | {"tables": tables}, horizon=3)


def test_the_table_is_saved_beside_a_short_problem_file(tmp_path):
    given = problem()
    given.save(tmp_path / "car.toml")
    assert 'table = { file = "car.table.json" }' in (tmp_path / "car.toml").read_text()
    assert ra.load(tmp_path / "car.toml") == given == pickle.loads(pickle.dumps(given))
    assert ra.Problem.from_dict(json.loads(json.dumps(given.to_dict()))) == given
    assert copy.deepcopy(given.controller) == given.controller
    (tmp_path / "car.table.json").unlink()
    with pytest.raises(ra.InputError, match=r"cannot read .*car\.table\.json"):
        ra.load(tmp_path / "car.toml")


def test_no_number_in_the_file_of_a_table_is_rounded(tmp_path):
    def edited(old, new):
        problem().save(tmp_path / "car.toml")
        table = tmp_path / "car.table.json"
        table.write_text(table.read_text().replace(old, new))
        return ra.load(tmp_path / "car.toml")

    level = "-0.50000000000000000001"
    assert edited("-0.5", level).controller.table().levels[0][0] == Fraction(level)
    assert edited(",0.1]", ",1.000e-1]") == problem()
    # The initial state 0.1 lies below this cut, and would be proved with the entry above it.
    with pytest.raises(ra.InputError, match=r"for 0\.10000000000000000001 write 0\.1$"):
        edited(",0.1]", ",0.10000000000000000001]")


def test_simulation_follows_the_table():
    low, high = ra.simulate(problem(), runs=20_000, confidence=0.9999).interval
    assert low < np.diff(norm.cdf([-1, 1], -0.4, 0.5))[0] < high


@pytest.mark.parametrize("inputs", [(-0.4, 0.5), {"values": [-0.5, 0.5]}])
def test_an_entry_outside_the_input_set_is_refused(inputs):
    with pytest.raises(ra.InputError, match="leaves its input set: its table has u = "):
        ra.simulate(problem(inputs=inputs))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"states": ["y", "z"]}, "not the system's"),
        ({"levels": [[0], [1]]}, "one list for each input"),
        ({"tables": []}, "not empty"),
        ({"tables": [{"cuts": [[1, 1], []], "entries": [[0, 0, 0]]}]}, "greater than"),
        ({"tables": [{"cuts": [[1], []], "entries": [[0]]}]}, "make 2 cells"),
        ({"tables": [{"cuts": [[], []], "entries": [[3]]}]}, "from 0 to 2"),
        ({"tables": [{"cuts": [[2**53 + 1], []], "entries": [[0, 1]]}]}, "shortest decimal"),
        ({"file": "car.table.json"}, "only a problem file"),
    ],
)
def test_a_faulty_table_is_named(change, message):
    with pytest.raises(ra.InputError, match=message):
        problem(TABLE | change)
