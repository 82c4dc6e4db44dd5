"""An interval parameter is one more state, which starts anywhere in its range and never moves."""

from dataclasses import replace
from itertools import chain
from weakref import WeakKeyDictionary

from reachavoid.proofs.arithmetic.graph import substitute, variable
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import Formulas
from reachavoid.proofs.model.sets import Sets, widened
from reachavoid.proofs.model.variables import Variables

_KNOWN: WeakKeyDictionary[Model, Model] = WeakKeyDictionary()


def lifted(model: Model) -> Model:
    """The model on which the mesh works. The parameters come after the states."""
    if not model.variables.parameters:
        return model
    if model not in _KNOWN:
        _KNOWN[model] = _lifted(model)
    return _KNOWN[model]


def _lifted(model: Model) -> Model:
    old, count = model.variables, len(model.variables.parameters)
    kinds = [*old.states, *old.parameters], old.noise, old.disturbances, (), old.inputs
    renamed = {variable(before): variable(place) for place, before in enumerate(chain(*kinds))}
    x, w, d, p, u = ([old.names[place] for place in kind] for kind in kinds)
    new, sets = Variables.of(x, w, d, p, u, old.finite, old.internal), model.spec.written
    written = Sets(len(x), *(widened(own, [Interval()] * count) for own in sets.unions))
    policy, ranges = model.policy, [Interval(*ends) for ends in model.disturbances[-count:]]
    if policy.written:
        policy = Formulas(tuple(substitute(entry, renamed) for entry in policy.written))
    return replace(
        model,
        variables=new,
        disturbances=model.disturbances[:-count],
        motion=(*substitute(model.motion, renamed), *map(variable, new.states[-count:])),
        policy=policy,
        initial=widened(model.initial, ranges),
        spec=replace(model.spec, written=written, states=tuple(x)),
    )
