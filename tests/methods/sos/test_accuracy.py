"""When the checker keeps little of what a solver reports."""

import reachavoid as ra

# CarPark1D of SySCoRe (van Huijgevoort et al.), under a controller whose runs take long to arrive.
SLOW_ARRIVAL = {
    "horizon": "inf",
    "dynamics": {"x": "0.9*x + 0.5*(0.5 - 0.05*x) + w"},
    "noise": {"w": {"kind": "normal", "variance": 1}},
    "sets": {"safe": {"x": [-10, 6]}, "initial": {"x": [-1, 1]}, "target": {"x": [4.75, 6]}},
}


def test_an_iterate_that_only_seems_to_drift_is_not_the_answer():
    """Degree 26 is the first to prove anything, with an optimum of 0.19."""
    result = ra.verify(ra.Problem.from_dict(SLOW_ARRIVAL), method="sos", degree=24)
    assert result.objective < 0.19


def test_a_lost_objective_is_admitted_and_no_higher_degree_is_advised(monkeypatch):
    def sloppy(program, engine, run):
        proposal = engine.solve(program, run)
        proposal.polynomials[0][1] += 5
        return proposal

    monkeypatch.setattr("reachavoid.methods.sos.attempts.solve", sloppy)
    result = ra.verify("linear-stable", method="sos", degree=4)
    assert (result.status, result.lower_bound) == ("inaccurate", 0)
    notes = " ".join(result.notes)
    assert f"keeps only 0.0000 of the solver's objective {result.objective:.4f}" in notes
    assert "a lower --degree" in notes
    assert "higher" not in notes
