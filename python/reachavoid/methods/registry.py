"""The methods, by name."""

from dataclasses import replace

from reachavoid.methods.linear import Linear, Linearized
from reachavoid.methods.mesh import Mesh
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise import Piecewise
from reachavoid.methods.protocol import Method
from reachavoid.methods.sos import Sos, Supermartingale
from reachavoid.methods.sos.published import AsPublished
from reachavoid.methods.statistical import Sampling
from reachavoid.support.errors import InputError
from reachavoid.support.validation import one_of

# Where options leave `auto` one method, it is the first automatic one that takes them and applies.
METHODS: tuple[Method, ...] = (
    Piecewise(),
    Linear(),
    Linearized(),
    Sos(),
    Mesh(),
    Supermartingale(),
    AsPublished(),
    Sampling(),
)
METHOD_NAMES = ("auto", *(method.name for method in METHODS))


def named(name: object) -> Method | None:
    """The method of this name, or None for `auto`."""
    one_of("method", name, METHOD_NAMES)
    return next((method for method in METHODS if method.name == name), None)


def method_of(name: str) -> Method:
    """The method of settled options, or of an answer."""
    return next(method for method in METHODS if method.name == name)


def settled(options: Options, method: Method, horizon: float) -> Options:
    """These options for one method. Refuses what it would have to ignore."""
    for name in method.unusable(options):
        users = (other.name for other in METHODS if other.takes(name, getattr(options, name)))
        raise InputError(
            f"the {method.name} method cannot use {options.flag(name)}; "
            f"drop it, or choose --method {' or '.join(users)}"
        )
    return method.settle(replace(options, method=method.name), horizon)
