"""An interval parameter is one more state, which starts anywhere in its range and never moves."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from reachavoid.proofs.arithmetic.graph import substitute, variable
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.sets import Sets

_KNOWN: WeakKeyDictionary[Model, Model] = WeakKeyDictionary()


def lifted(model: Model) -> Model:
    """The model on which the mesh works. The parameters come after the states."""
    if not model.interval_parameters:
        return model
    if model not in _KNOWN:
        _KNOWN[model] = _lifted(model)
    return _KNOWN[model]


def _lifted(model: Model) -> Model:
    n, count, total = model.dimension, model.interval_parameters, len(model.names)
    end = total - len(model.inputs)
    order = [*range(n), *range(end - count, end), *range(n, end - count), *range(end, total)]
    renamed = {variable(old): variable(new) for new, old in enumerate(order)}
    names = tuple(model.names[old] for old in order)

    def widened(cells: tuple[Cell, ...], more: list[Interval]) -> tuple[Cell, ...]:
        return tuple(
            Cell((*c.intervals, *more), tuple(Inequality(g.node, g.strict) for g in c.inequalities))
            for c in cells
        )

    def unions(sets: Model | Sets) -> list[tuple[Cell, ...]]:
        return [widened(own, [Interval()] * count) for own in (sets.safe, sets.target, sets.avoid)]

    safe, target, avoid = unions(model)
    return replace(
        model,
        states=names[: n + count],
        names=names,
        disturbances=model.disturbances[:-count],
        interval_parameters=0,
        motion=(*substitute(model.motion, renamed), *map(variable, range(n, n + count))),
        initial=widened(model.initial, [Interval(*ends) for ends in model.disturbances[-count:]]),
        safe=safe,
        target=target,
        avoid=avoid,
        timed_sets=model.timed_sets and Sets(n + count, *unions(model.timed_sets)),
    )
