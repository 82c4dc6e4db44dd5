"""Run a user's NumPy function on symbols, to find the expressions that it computes.

A Python `if` on a symbol cannot be answered, so the function is run again for each way that its
conditions may go, and the results are joined.
"""

import math
import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from reachavoid.problems.text import conditions
from reachavoid.problems.text.functions import ALIASES, CALLS
from reachavoid.problems.values import exact, infinite_sign
from reachavoid.proofs.arithmetic.graph import PI, Node, Nodes, apply, constant
from reachavoid.support.errors import InputError

MOST_PATHS = 256

_RELATIONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow")
_OPERATIONS: dict[str, Callable[..., Node]] = {  # by the name of NumPy's function
    **{name: call.graph for name, call in CALLS.items()},
    **{alias: CALLS[name].graph for alias, name in ALIASES.items()},
    **dict.fromkeys(("absolute", "fabs"), CALLS["abs"].graph),
    **dict.fromkeys(("minimum", "fmin"), CALLS["min"].graph),
    **dict.fromkeys(("maximum", "fmax"), CALLS["max"].graph),
    "remainder": CALLS["mod"].graph,
    "rint": CALLS["round"].graph,
    "square": lambda x: x**2,
    "deg2rad": lambda x: x * PI / 180,
    "radians": lambda x: x * PI / 180,
}
_ANSWERS: ContextVar[dict["Test", bool]] = ContextVar("answers")


class _Unanswered(BaseException):
    """It passes a user's `except Exception`."""


class Symbol:
    def __init__(self, node: Node) -> None:
        self.node = node

    def __neg__(self) -> "Symbol":
        return Symbol(-self.node)

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> Any:
        return _called("abs", self)

    def __mod__(self, other: Any) -> Any:
        return _called("mod", self, other)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __float__(self) -> float:
        raise TypeError("it turns a state or an input into a float")

    def __getattr__(self, name: str) -> Any:
        """NumPy's sin calls the method sin of an object, and so on."""
        if name not in _OPERATIONS:
            raise AttributeError(name)
        return partial(_called, name, self)


class Test(tuple[Node, str, Node]):
    """A comparison of two graphs."""

    def __bool__(self) -> bool:
        if self not in (answers := _ANSWERS.get()):
            raise _Unanswered(self)
        return answers[self]


def _operator(function: Callable[[Node, Node], Any], swapped: bool) -> Callable[..., Any]:
    def method(own: Symbol, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return NotImplemented
        return function(*(own.node, node_of(other))[:: -1 if swapped else 1])

    return method


def _comparison(relation: str) -> Callable[..., Any]:
    def method(own: Symbol, other: Any) -> bool:
        if sign := infinite_sign(other):
            return relation in (("<", "<=", "!=") if sign > 0 else (">", ">=", "!="))
        return bool(Test((own.node, relation, node_of(other))))

    return method


for _name in _ARITHMETIC:
    for _prefix in ("", "r"):
        _own = partial(lambda f, a, b: Symbol(f(a, b)), getattr(operator, _name))
        setattr(Symbol, f"__{_prefix}{_name}__", _operator(_own, swapped=bool(_prefix)))
for _name, _relation in _RELATIONS.items():
    setattr(Symbol, f"__{_name}__", _comparison(_relation))


def node_of(value: Any) -> Node:
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return value.node if isinstance(value, Symbol) else constant(exact(value + 0))


def symbols(nodes: Sequence[Node]) -> np.ndarray:
    return np.array([Symbol(node) for node in nodes], object)


def _called(name: str, *args: Any) -> Any:
    """Entry by entry. An infinite limit is none."""

    def one(*values: Any) -> Any:
        if name in ("minimum", "maximum") and any(map(infinite_sign, values)):
            return next(value for value in values if not infinite_sign(value))
        return Symbol(_OPERATIONS[name](*map(node_of, values)))

    return np.frompyfunc(one, len(args), 1)(*args)


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    x = x if a_min is None else _called("maximum", x, a_min)
    return x if a_max is None else _called("minimum", x, a_max)


def _stand_ins() -> dict[Any, Any]:
    """For NumPy, `math` and their functions, ones that keep symbols and ask no more."""
    own: dict[str, Any] = {name: partial(_called, name) for name in _OPERATIONS}
    own["clip"] = _clip
    own["interp"] = lambda x, *lists: Symbol(
        CALLS["interp"].graph(node_of(x), *(list(map(node_of, each)) for each in lists))
    )
    for name, fill in (("zeros", 0), ("empty", 0), ("ones", 1)):
        own[name] = partial(lambda fill, shape, dtype=None: np.full(shape, fill, object), fill)
    own["array"] = own["asarray"] = lambda values, dtype=None, **more: np.array(values, object)
    table: dict[Any, Any] = {}
    for module in (np, math):
        shared = {name: function for name, function in own.items() if name in vars(module)}
        table |= {id(vars(module)[name]): function for name, function in shared.items()}
        table[id(module)] = SimpleNamespace(**vars(module) | {"linalg": np.linalg} | shared)
    return table


def on_symbols(function: Any, depth: int = 3) -> Any:
    """A copy that finds the stand-ins under its global names, as do the functions that it calls."""
    if hasattr(function, "lb") and hasattr(function, "ub"):  # python-control's saturation
        return lambda x: _clip(x, function.lb, function.ub)
    if not isinstance(function, FunctionType) or not depth:
        return function
    table = _stand_ins()

    def replaced(value: Any) -> Any:
        return table.get(id(value)) or on_symbols(value, depth - 1)

    used = (name for name in function.__code__.co_names if name in function.__globals__)
    names = function.__globals__ | {name: replaced(function.__globals__[name]) for name in used}
    cells = function.__closure__ and tuple(
        type(cell)(replaced(cell.cell_contents)) for cell in function.__closure__
    )
    copy = FunctionType(function.__code__, names, None, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def traced(function: Callable[[], Any]) -> Nodes:
    """The graphs of what it returns, whichever way its conditions go."""
    paths = 0

    def following(answers: dict[Test, bool]) -> Nodes:
        nonlocal paths
        if (paths := paths + 1) > 2 * MOST_PATHS:
            raise InputError(f"its conditions can go more than {MOST_PATHS} ways")
        token = _ANSWERS.set(answers)
        try:
            return tuple(map(node_of, np.ravel(np.array(function(), object))))
        except _Unanswered as question:
            (test,) = question.args
        finally:
            _ANSWERS.reset(token)
        sides = (following(answers | {test: answer}) for answer in (True, False))
        return tuple(_joined(test, *pair) for pair in zip(*sides, strict=True))

    return following({})


def _joined(test: Test, then: Node, otherwise: Node) -> Node:
    """A saturation that is written with `if`, `min` or `max` becomes one that methods can see."""
    a, relation, b = test
    if then is otherwise:
        return then
    if relation not in ("==", "!="):
        if_more, if_less = (then, otherwise) if relation[0] == ">" else (otherwise, then)
        for x, limit in ((a, b), (b, a)):
            above, below = (if_more, if_less) if x is a else (if_less, if_more)
            if above is limit and _is_or_limits(below, x, "max", limit):
                return apply("min", below, limit)
            if below is limit and _is_or_limits(above, x, "min", limit):
                return apply("max", above, limit)
    return conditions.comparison(a, relation, b)(then, otherwise)


def _is_or_limits(node: Node, x: Node, op: str, limit: Node) -> bool:
    """Whether the node is x, or x held by `op` at a constant that leaves room up to `limit`."""
    if node.op == op and node.args[0] is x and node.args[1].op == limit.op == "const":
        return bool((node.args[1].value <= limit.value) == (op == "max"))
    return node is x
