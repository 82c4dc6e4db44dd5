"""The operators of ONNX that we read. Each takes constants, signals, or both."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from reachavoid.problems.networks.activations import ACTIVATIONS, leaky_relu, relu
from reachavoid.problems.networks.signals import Builder, Signal, Tensor
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node, apply, variable
from reachavoid.support import limits
from reachavoid.support.errors import InputError

_FLOAT_TYPES = (1, 11)  # FLOAT and DOUBLE
_INTEGER_TYPES = (6, 7)
_SINGLE_LEAK = float(np.float32(0.01))


def _fixed(x: Any, what: str) -> np.ndarray:
    if isinstance(x, Signal):
        raise InputError(f"its {what} must not depend on the network's input")
    return np.asarray(x)


def _whole(x: Any, what: str) -> list[int]:
    return [int(entry) for entry in _fixed(x, what).ravel()]


def _require_small(shape: Sequence[int]) -> None:
    limits.require_at_most(math.prod(map(abs, shape)), limits.MAX_WEIGHTS, "entries in a tensor")


def _rearranged(x: Tensor, function: Callable[[np.ndarray], Any]) -> Tensor:
    return x.taken(np.asarray(function(x.places))) if isinstance(x, Signal) else function(x)


class Operators:
    """A method has the operator's name. It takes its inputs in order, and its attributes by name.

    An attribute that a later opset made an input has one parameter for both.
    """

    def __init__(self, builder: Builder) -> None:
        self._builder = builder

    def find(self, name: str) -> Callable[..., Any] | None:
        if name[:1].isupper() and hasattr(self, name):
            return getattr(self, name)
        if function := ACTIVATIONS.get(name):
            return lambda x, **attributes: self._each(partial(function, **attributes), x)
        return None

    def _each(self, function: Callable[..., Node], *tensors: Tensor) -> Any:
        """None if they are different signals."""
        if any(isinstance(x, Signal) for x in tensors):
            return self._builder.mapped(function, *tensors)
        arrays: Any = tensors
        _require_small(np.broadcast_shapes(*(x.shape for x in tensors)))
        graph = function(*map(variable, range(len(tensors))))
        values = evaluate([graph], np.stack(np.broadcast_arrays(*arrays), axis=-1))[..., 0]
        return values.astype(np.result_type(*arrays))

    # Arithmetic

    def Add(self, x: Tensor, y: Tensor, broadcast: int = 1) -> Any:
        if isinstance(x, Signal) or isinstance(y, Signal):
            return self._builder.sum(x, y)
        return self._each(Node.__add__, x, y)

    def Sub(self, x: Tensor, y: Tensor, broadcast: int = 1) -> Any:
        return self.Add(x, self._builder.negated(y))

    def Sum(self, *tensors: Tensor) -> Any:
        return reduce(self.Add, tensors)

    def Mul(self, x: Tensor, y: Tensor, broadcast: int = 1) -> Any:
        if (product := self._each(Node.__mul__, x, y)) is not None:
            return product
        squares = (self._each(lambda z: z**2 / 4, f(x, y)) for f in (self.Add, self.Sub))
        return self.Sub(*squares)

    def Div(self, x: Tensor, y: Tensor, broadcast: int = 1) -> Any:
        quotient = self._each(Node.__truediv__, x, y)
        return self.Mul(x, self._each(lambda z: 1 / z, y)) if quotient is None else quotient

    def Pow(self, x: Tensor, y: Tensor) -> Any:
        return self._each(Node.__pow__, x, _fixed(y, "exponent"))

    def Max(self, *tensors: Tensor) -> Any:
        return reduce(partial(self._extreme, "max"), tensors)

    def Min(self, *tensors: Tensor) -> Any:
        return reduce(partial(self._extreme, "min"), tensors)

    def _extreme(self, op: str, x: Tensor, y: Tensor) -> Any:
        if (found := self._each(partial(apply, op), x, y)) is not None:
            return found
        excess = self._each(relu, self.Sub(x, y))
        return self.Add(y, excess) if op == "max" else self.Sub(x, excess)

    def Clip(self, x: Tensor, min: Any = None, max: Any = None) -> Any:
        for op, limit in (("max", min), ("min", max)):
            if limit is not None and np.any(np.abs(limit := _fixed(limit, "limits")) < 3e38):
                x = self._extreme(op, x, limit)
        return x

    def LeakyRelu(self, x: Tensor, alpha: float = _SINGLE_LEAK) -> Any:
        return self._each(partial(leaky_relu, alpha=alpha), x)

    def PRelu(self, x: Tensor, slope: Tensor) -> Any:
        return self._each(leaky_relu, x, _fixed(slope, "slope"))

    def BatchNormalization(
        self, x: Tensor, *given: Tensor, epsilon: float = float(np.float32(1e-5)), **rest: Any
    ) -> Any:
        if rest.get("training_mode"):
            raise InputError("it is in training mode; export the network in evaluation mode")

        def normalised(z: Node, scale: Node, shift: Node, mean: Node, variance: Node) -> Node:
            return (z - mean) * (scale / apply("sqrt", variance + epsilon)) + shift

        channels = (_fixed(c, "statistics").reshape(-1, *[1] * (len(x.shape) - 2)) for c in given)
        return self._each(normalised, x, *channels)

    # Linear maps

    def MatMul(self, x: Tensor, y: Tensor) -> Any:
        if isinstance(x, Signal):
            matrix = _fixed(y, "weights")
            return self._builder.linear(lambda unit: unit @ matrix, x)
        if isinstance(y, Signal):
            return self._builder.linear(lambda unit: x @ unit, y)
        _require_small((*x.shape[:-1], *y.shape[:-2], *y.shape[-1:]))
        return x @ y

    def Gemm(
        self,
        x: Tensor,
        y: Tensor,
        bias: Tensor | None = None,
        *,
        alpha: float = 1.0,
        beta: float = 1.0,
        transA: int = 0,
        transB: int = 0,
        broadcast: int = 1,
    ) -> Any:
        # Some exporters hand it tensors of other ranks, which stand for one row, or one column.
        x = x if len(x.shape) == 2 else _rearranged(x, lambda a: a.reshape(1, -1))
        y = y if len(y.shape) == 2 else _rearranged(y, lambda a: a.reshape(-1, 1))
        x, y = (self.Transpose(z) if flip else z for z, flip in ((x, transA), (y, transB)))
        product = self.Mul(self.MatMul(x, y), np.array(alpha))
        return product if bias is None else self.Add(product, self.Mul(bias, np.array(beta)))

    def Conv(self, x: Tensor, kernel: Tensor, bias: Tensor | None = None, **given: Any) -> Any:
        weights = _fixed(kernel, "weights")
        rank = weights.ndim - 2
        plain = given.get("group", 1) == 1 and set(given.get("dilations", [1])) == {1}
        if not (plain and given.get("auto_pad", b"NOTSET") in (b"NOTSET", b"VALID")):
            raise InputError("groups, dilations and automatic padding are not supported")
        pads, axes = given.get("pads", [0] * 2 * rank), tuple(range(2, 2 + rank))
        _require_small([n + sum(pads) for n in x.shape[2:]] + [*x.shape[:2], *weights.shape[2:]])
        strides = [slice(None, None, step) for step in given.get("strides", [])]

        def convolved(unit: np.ndarray) -> np.ndarray:
            padded = np.pad(unit, [(0, 0), (0, 0), *zip(pads[:rank], pads[rank:])])
            windows = sliding_window_view(padded, weights.shape[2:], axes)[:, :, *strides]
            summed = [1, *range(2 + rank, 2 + 2 * rank)], [1, *axes]
            return np.moveaxis(np.tensordot(windows, weights, summed), -1, 1)

        found = self._builder.linear(convolved, x) if isinstance(x, Signal) else convolved(x)
        if bias is None:
            return found
        return self.Add(found, _fixed(bias, "bias").reshape(-1, *[1] * rank))

    def ReduceSum(self, x: Tensor, axes: Any = None, *, keepdims: int = 1) -> Any:
        over = None if axes is None else tuple(_whole(axes, "axes")) or None
        total: Any = partial(np.sum, axis=over, keepdims=bool(keepdims))
        return self._builder.linear(total, x) if isinstance(x, Signal) else np.asarray(total(x))

    def ReduceMean(self, x: Tensor, axes: Any = None, *, keepdims: int = 1) -> Any:
        total = self.ReduceSum(x, axes, keepdims=keepdims)
        return self.Div(total, np.array(math.prod(x.shape) / math.prod(total.shape)))

    # Shapes

    def Identity(self, x: Tensor) -> Tensor:
        return x

    def Dropout(self, x: Tensor, ratio: Any = None, training: Any = False, **rest: Any) -> Tensor:
        if training:
            raise InputError("it is in training mode; export the network in evaluation mode")
        return x

    def Cast(self, x: Tensor, *, to: int, **rest: Any) -> Tensor:
        if to in _FLOAT_TYPES:
            return x if isinstance(x, Signal) else x.astype(float)
        if to not in _INTEGER_TYPES or isinstance(x, Signal):
            raise InputError("only casts to float and double are supported")
        return x.astype(np.int64)

    def Constant(self, **attributes: Any) -> np.ndarray:
        (value,) = attributes.values()
        return np.asarray(value)

    def ConstantOfShape(self, shape: Tensor, value: Any = 0.0) -> np.ndarray:
        _require_small(sizes := _whole(shape, "shape"))
        return np.full(sizes, np.ravel(value)[0])

    def Shape(self, x: Tensor, *, start: int = 0, end: int | None = None) -> np.ndarray:
        return np.array(x.shape[start:end], np.int64)

    def Reshape(self, x: Tensor, shape: Any, *, allowzero: int = 0) -> Tensor:
        sizes = [n or x.shape[axis] for axis, n in enumerate(_whole(shape, "shape"))]
        return _rearranged(x, lambda a: a.reshape(sizes))

    def Flatten(self, x: Tensor, *, axis: int = 1) -> Tensor:
        return _rearranged(x, lambda a: a.reshape(math.prod(a.shape[:axis]), -1))

    def Squeeze(self, x: Tensor, axes: Any = None) -> Tensor:
        own = None if axes is None else tuple(_whole(axes, "axes"))
        return _rearranged(x, lambda a: a.squeeze(own))

    def Unsqueeze(self, x: Tensor, axes: Any) -> Tensor:
        return _rearranged(x, lambda a: np.expand_dims(a, tuple(_whole(axes, "axes"))))

    def Transpose(self, x: Tensor, *, perm: Any = None) -> Tensor:
        return _rearranged(x, lambda a: a.transpose(perm))

    def Expand(self, x: Tensor, shape: Tensor) -> Tensor:
        _require_small(sizes := np.broadcast_shapes(x.shape, tuple(_whole(shape, "shape"))))
        return _rearranged(x, lambda a: np.broadcast_to(a, sizes))

    def Gather(self, x: Tensor, indices: Tensor, *, axis: int = 0) -> Tensor:
        places = _fixed(indices, "indices")
        _require_small((places.size, math.prod(x.shape) // x.shape[axis]))
        return _rearranged(x, lambda a: np.asarray(a.take(places, axis)))

    def Slice(self, x: Tensor, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Any:
        first, cuts = _whole(starts, "starts"), [slice(None)] * len(x.shape)
        over = range(len(first)) if axes is None else _whole(axes, "axes")
        strides = [1] * len(first) if steps is None else _whole(steps, "steps")
        for axis, *cut in zip(over, first, _whole(ends, "ends"), strides, strict=True):
            cuts[axis] = slice(*cut)
        return _rearranged(x, lambda a: a[*cuts])

    def Split(self, x: Tensor, split: Any = None, *, axis: int = 0, num_outputs: int) -> Any:
        equal = [-(-x.shape[axis] // num_outputs)] * num_outputs
        ends = np.cumsum(equal if split is None else _whole(split, "sizes"))
        return [self.Slice(x, [start], [end], [axis]) for start, end in zip((0, *ends), ends)]

    def Concat(self, *tensors: Any, axis: int) -> Tensor:
        if any(isinstance(x, Signal) for x in tensors):
            return self._builder.joined(tensors, axis)
        _require_small([sum(x.size for x in tensors)])
        return np.concatenate(tensors, axis)
