"""`verify` and `check` on random systems, against a simulation that shares no code with them."""

import numpy as np
import pytest

import reachavoid as ra
from tests.proofs.mesh.systems import NOISES, SPECS, System

TOLERANCE = 0.05


@pytest.mark.parametrize(("seed", "entry"), list(enumerate(NOISES, 100)))
def test_both_bounds_hold(seed, entry):
    n = 2 if entry in ("missing", "shared", "correlated", "fed on") else 1
    system = System(seed, n, entry, SPECS[seed % 3], 2 + seed % 4, timed=seed % 4 == 0)
    result = ra.verify(system.problem, method="mesh", tolerance=TOLERANCE)
    corners = np.add(system.start, 0.05 * np.indices((2,) * n).reshape(n, -1).T)
    truth, margin = system.probability([result.certificate.witness, *corners])
    assert (result.lower_bound <= truth + margin).all()
    assert truth[0] - margin[0] <= result.upper_bound <= result.lower_bound + TOLERANCE
    assert ra.check(result.certificate).lower_bound >= result.lower_bound
