"""Runs on the measurements themselves, for bounds on the unknown law behind them.

The samples are shuffled and dealt out to the steps, k to each, and a run picks one of each step's.
Its chance of success is then a U-statistic, for which Hoeffding's bound holds as for k independent
runs (Hoeffding, 1963, section 5).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from reachavoid.methods.statistical.runs import Subject
from reachavoid.problems.noise.log_checks import serial_dependence
from reachavoid.problems.noise.measured import Measured, sample_array
from reachavoid.problems.noise.sources import noise_names
from reachavoid.problems.problem import Problem
from reachavoid.problems.text.spelling import located
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.json_fields import require_keys
from reachavoid.simulation.step import Log
from reachavoid.support.errors import InputError

_HELD_BACK = 1 / 8  # of the samples, to choose the witness with


class Subjects(NamedTuple):
    lower: Subject
    upper: Subject
    choosing: Subject | None = None
    """On the samples that `upper` does not see, if there is a witness to be chosen."""
    groups: tuple[int, int] | None = None


def measurements(problem: Problem, stored: Any = None) -> dict[str, Array]:
    """The samples of each measured noise, if bounds can rest on them. `stored` are a record's."""
    sources = {key: own for key, own in problem.system.noise.items() if isinstance(own, Measured)}
    if not sources:
        raise InputError('--from-samples needs noise with kind = "measured", and there is none')
    if stored is not None:
        require_keys(stored, "record's table of samples", set(sources))
    found = {}
    for key, source in sources.items():
        with located(f"noise.{key}"):
            found[key] = data = _rows(source) if stored is None else sample_array(stored[key])
            if data.shape != (source.samples, source.width):
                raise InputError("the samples are not those of the problem")
            earlier = (text.partition(", but")[0] for text in source.warnings if "correlat" in text)
            if dependence := next(earlier, None) or serial_dependence(data):
                raise InputError(
                    f"--from-samples needs independent samples, but {dependence}; "
                    "keep only samples that are further apart, or model the dependence"
                )
    _require_distinct(found)
    return found


def _require_distinct(samples: Mapping[str, Array]) -> None:
    """Each noise is dealt its own samples, so a log that serves two would count twice."""
    owners: dict[bytes, str] = {}
    for key, data in samples.items():
        for column in data.T:
            if np.ptp(column) and (owner := owners.setdefault(column.tobytes(), key)) != key:
                raise InputError(
                    f"--from-samples needs independent samples, but noise.{owner} and noise.{key} "
                    "have the same ones; give each a part of them"
                )


def _rows(source: Measured) -> Array:
    if source.data is not None:
        return source.data
    if "values" not in (table := source.arguments()):
        raise InputError(
            f"--from-samples needs the samples themselves, and this problem has only their "
            f"{source.law} law; give the file or the list of samples"
        )
    rows = np.repeat(np.array(table["values"], float), list(map(int, table["counts"])), axis=0)
    return np.random.default_rng(0).permutation(rows)  # They are stored in order of size.


def subjects(problem: Problem, samples: Mapping[str, Array] | None, key: int) -> Subjects:
    if samples is None:
        subject = Subject(problem, {})
        return Subjects(subject, subject)
    horizon, rng = problem.model.horizon, np.random.default_rng(key)
    if horizon is None:
        raise InputError("--from-samples needs a finite --horizon: each step uses up samples")
    free = _with_free_noise(problem, samples)
    names = free.model.variables.named(free.model.variables.noise)
    shuffled = {key: rng.permutation(data) for key, data in samples.items()}

    def on(first: float, last: float, dealt: bool = True) -> tuple[Subject, int]:
        logs = {}
        for key, data in shuffled.items():
            own = data[round(first * len(data)) : max(1, round(last * len(data)))]
            each, places = (
                len(own) // (horizon if dealt else 1),
                [*map(names.index, noise_names(key))],
            )
            if not each:
                raise InputError(
                    f"noise.{key}: --from-samples needs many samples for each of the {horizon:,} "
                    f"steps, and there are {len(data):,} in all"
                )
            for place, column in zip(places, own.T):
                logs[place] = Log(np.ascontiguousarray(column), each, each * dealt, places[0])
        return Subject(free, logs), min(log.each for log in logs.values())

    lower, count = on(0, 1)
    if not lower.initial.varies:
        return Subjects(lower, lower, None, (count, count))
    upper, fewer = on(max(_HELD_BACK, 1 / min(map(len, samples.values()))), 1)
    return Subjects(lower, upper, on(0, _HELD_BACK, dealt=False)[0], (count, fewer))


def _with_free_noise(problem: Problem, samples: Mapping[str, Array]) -> Problem:
    """Each measured noise becomes a variable of its own, whose law is never used."""
    document, noise = problem.to_dict(), dict[str, Any]()
    for key, law in document["noise"].items():
        free = {name: {"kind": "normal", "std": 1} for name in noise_names(key)}
        noise |= free if key in samples else {key: law}
    return Problem.from_dict(document | {"noise": noise})
