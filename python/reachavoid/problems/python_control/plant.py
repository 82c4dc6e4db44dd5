"""A model as the tables of a System."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reachavoid.problems.discretisation import HELD
from reachavoid.problems.matrices import input_piece, linear_tables
from reachavoid.problems.noise.sources import noise_names
from reachavoid.problems.python_control.equations import as_model, equations_of, labels, sizes
from reachavoid.problems.text.spelling import keyed, located, name_of, resolve
from reachavoid.problems.text.tokens import names_in
from reachavoid.problems.values import as_text, exact, is_list, sum_text, vector
from reachavoid.proofs.arithmetic.graph import constant, substitute, variable
from reachavoid.proofs.arithmetic.notation import exact_text
from reachavoid.support.errors import InputError

_ADDED = ("noise", "G", "offset")
_SAMPLING = ("method", "substeps")
_PASSED = ("parameters", "definitions", "time", "disturbances", "sensors", "memory", "networks")


def plant_tables(given: Any, dt: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    model = as_model(given)
    options = dict(keyed(options, ("states", "inputs", *_ADDED, *_SAMPLING, *_PASSED), "keyword"))
    if not model.dt and dt is None and sizes(model)[0]:
        raise InputError("the model is not in discrete time; give dt=... to sample it")
    if model.dt and dt is not None:
        raise InputError("the model is in discrete time already; leave dt out")
    linear, (n, _, _) = hasattr(model, "A"), sizes(model)
    if (linear or model.dt) and (key := min({*options} & {*_SAMPLING}, default=None)):
        raise InputError(f"{key} is for a nonlinear model in continuous time")
    tables = {key: options[key] for key in _PASSED if options.get(key) is not None}

    # An input of the model that has a law or a range under `disturbances` is not controlled.
    noise, columns = options.get("noise"), labels(model, "input", "u")
    laws = dict(noise) if isinstance(noise, Mapping) else {}
    others = {name for key in laws for name in noise_names(key)} | {*tables.get("disturbances", ())}
    with located("inputs"):
        free = tuple(name for name in columns if name not in others)
        inputs = input_piece(options.get("inputs"), free)
    renamed = dict(zip(free, inputs.ranges))
    columns = tuple(renamed.get(name, name) for name in columns)

    # All other noise is added to the states, unless the user's own expressions use it.
    texts = (
        own.values()
        for key in ("sensors", "definitions")
        if isinstance(own := tables.get(key), Mapping)
    )
    used = {*columns}.union(*(names_in(as_text(text)) for own in texts for text in own))
    added = {key: law for key, law in laws.items() if used.isdisjoint(noise_names(key))}
    states = options.get("states")
    extra = linear_tables(
        np.zeros((n, n)),
        noise=(added or None) if isinstance(noise, Mapping) else noise,
        G=options.get("G"),
        offset=options.get("offset"),
        states=labels(model, "state", "x") if states is None else states,
    )
    states, tables["noise"] = tuple(extra["dynamics"]), laws or extra["noise"]

    if linear:
        sampled = np.hstack([model.A, model.B]) if model.dt else _held(model, dt)
        motion, shown = (
            [sum_text(zip(vector(row), (*states, *columns))) for row in own]
            for own in (sampled, np.hstack([model.C, model.D]))
        )
    else:
        motion, shown = _traced_texts(model, (*states, *columns), model.dt or dt, tables)
    terms = {state: text for state, text in extra["dynamics"].items() if text != "0"}
    if not model.dt:
        how = (
            {"method": HELD}
            if linear
            else {key: options[key] for key in _SAMPLING if key in options}
        )
        tables["sampling"] = {"dt": dt, **how} | ({} if linear else {"added": terms})
    if linear or model.dt:
        motion = [_plus(text, terms.get(state)) for state, text in zip(states, motion)]
    taken = {
        *states,
        *columns,
        *others,
        *(name for key in tables["noise"] for name in noise_names(key)),
    }
    _add_outputs(model, shown, taken, tables)
    return tables | {"dynamics": dict(zip(states, motion)), "inputs": inputs}


def _traced_texts(
    model: Any, names: tuple[str, ...], dt: Any, tables: dict[str, Any]
) -> list[list[str]]:
    """The tables get a step counter, if the model needs one."""
    found, time = equations_of(model), variable(len(names))
    if any(len(names) in node.variables for own in found for node in own):
        tables.setdefault("time", "step")
    seconds = {time: constant(exact(1 if dt is True else dt)) * time}
    names = (*names, name_of(tables.get("time", "step")))
    return [[exact_text(node, names) for node in substitute(own, seconds)] for own in found]


def _add_outputs(model: Any, texts: list[str], taken: set[str], tables: dict[str, Any]) -> None:
    """Those in a list of `sensors` are sensors, and other named ones are definitions."""
    outputs = dict(zip(names := labels(model, "output", "y"), texts))
    if is_list(wanted := tables.get("sensors")):
        with located("sensors"):
            wanted = [resolve("output", name, outputs) for name in wanted or ()]
        tables["sensors"] = {f"{x}_measured" if x in taken else x: outputs.pop(x) for x in wanted}
    if names == tuple(getattr(model, "output_labels", ())):
        own = (
            map(name_of, tables.get(key, ()))
            for key in ("parameters", "sensors", "memory", "definitions")
        )
        taken = taken.union(*own)
        named = {name: text for name, text in outputs.items() if name not in taken}
        tables["definitions"] = named | dict(tables.get("definitions", {}))


def _plus(text: str, more: str | None) -> str:
    return (
        text if more is None else more if text == "0" else f"{text} + {more}".replace("+ -", "- ")
    )


def _held(model: Any, dt: Any) -> np.ndarray:
    """The first rows of exp([[A, B], [0, 0]] dt) are [A, B] of the sampled model."""
    from scipy.linalg import expm

    (n, m, _), rows = sizes(model), np.hstack([model.A, model.B]).astype(float)
    with located("dt"):
        return np.asarray(expm(float(exact(dt)) * np.vstack([rows, np.zeros((m, n + m))]))[:n])
