"""Read an ONNX file as data. Only `operators` gives it meaning, so no code of it can run."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reachavoid.problems.networks.operators import Operators
from reachavoid.problems.networks.signals import Builder, Signal, Tensor, selection
from reachavoid.problems.text.spelling import located, shown, unknown
from reachavoid.proofs.arithmetic.networks.network import Network
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

_MOST_NODES = 5000
_FAULTS = (ValueError, TypeError, IndexError, KeyError, ArithmeticError, AttributeError)


def read_onnx(name: str, path: Path, outputs: Sequence[str] | None = None) -> Network:
    """Its arguments are the entries of the graph's inputs for a batch of one, in order. Its outputs
    are likewise those of the tensors `outputs`, or else of all the graph's outputs."""
    try:
        import onnx
        from google.protobuf.message import DecodeError  # type: ignore[import-untyped,unused-ignore]
    except ImportError:
        raise InputError(
            'ONNX files need the onnx package: pip install "reachavoid[onnx]"'
        ) from None
    data = _bytes_of(path)
    try:
        graph = onnx.ModelProto.FromString(data).graph
    except (DecodeError, *_FAULTS):
        graph = None
    if graph is None or not (graph.input and graph.output):
        if data.startswith(b"version https://git-lfs"):
            raise InputError(f"{path} is only a Git LFS pointer; get the file with git lfs pull")
        raise InputError(f"{path} is not an ONNX file, or it is damaged")
    with located(str(path)), np.errstate(all="ignore"):
        try:
            return _Reader(graph, path.parent).network(name, outputs)
        except InputError:
            raise
        except _FAULTS as error:
            raise InputError(f"the file is damaged: {shown(error)}") from None


def _bytes_of(path: Path, start: int = 0, length: int | None = None) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file")
        if (size := path.stat().st_size) > limits.MAX_NETWORK_BYTES:
            raise LimitError(
                f"{path} is larger than the limit of {limits.MAX_NETWORK_BYTES:,} bytes"
            )
        with path.open("rb") as file:
            file.seek(start)
            return file.read(size if length is None else min(length, size))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


class _Reader:
    def __init__(self, graph: Any, folder: Path) -> None:
        limits.require_at_most(len(graph.node), _MOST_NODES, "operators")
        self._graph, self._folder, self._entries = graph, folder, 0
        self._stored = {tensor.name: tensor for tensor in graph.initializer}
        shapes = {x.name: _shape(x) for x in graph.input if x.name not in self._stored}
        sizes = [math.prod(shape) for shape in shapes.values()]
        if not sizes:
            raise InputError("the network has no input")
        whole, starts = selection(0, (sum(sizes),)), np.cumsum([0, *sizes])
        self._values: dict[str, Tensor] = {
            name: whole.taken(start + np.arange(size).reshape(shape))
            for (name, shape), size, start in zip(shapes.items(), sizes, starts)
        }
        self._builder = Builder(sum(sizes))
        self._operators = Operators(self._builder)

    def network(self, name: str, outputs: Sequence[str] | None) -> Network:
        declared = [x.name for x in self._graph.output]
        known = [*declared, *(x for node in self._graph.node for x in node.output)]
        for output in outputs or ():
            if output not in known:
                raise unknown("output", output, declared)
        needed, nodes = set(outputs or declared), []
        for node in reversed(self._graph.node):
            if not needed.isdisjoint(node.output):
                needed.update(filter(None, node.input))
                nodes.append(node)
        self._require_known(nodes, declared if outputs is None else ())
        for node in reversed(nodes):
            with located(f"{node.op_type} {shown(node.name or node.output[0])}"):
                self._run(node)
        return self._builder.network(name, [self._value(x) for x in outputs or declared])

    def _require_known(self, nodes: Sequence[Any], choices: Sequence[str]) -> None:
        names = (
            x.op_type if x.domain in ("", "ai.onnx") else f"{x.domain}.{x.op_type}" for x in nodes
        )
        if others := sorted({name for name in names if not self._operators.find(name)}):
            listed = ", ".join(map(shown, others[:8]))
            hint = f"; if only some of {list(choices[:8])} matter, list those under outputs"
            raise InputError(
                f"the operator{'s' * (len(others) > 1)} {listed} cannot be read: only feed-forward "
                f"networks with the usual activations can{hint * (len(choices) > 1)}"
            )

    def _run(self, node: Any) -> None:
        from onnx.helper import get_attribute_value

        attributes = {
            a.name: self._array(a.t) if a.type == a.TENSOR else get_attribute_value(a)
            for a in node.attribute
            if a.name != "consumed_inputs"
        }
        if any(isinstance(x, float) and math.isnan(x) for x in attributes.values()):
            raise InputError("an attribute is NaN")
        if node.op_type == "Split":
            attributes["num_outputs"] = len(node.output)
        # Opset 6 may name the axis at which shapes are aligned. Only the usual rule is read.
        args = [self._value(name) if name else None for name in node.input]
        if attributes.get("broadcast") and "axis" in attributes:
            first, second = (len(self._value(name).shape) for name in node.input)
            if attributes["axis"] + second >= first:
                del attributes["axis"]
        operator: Any = self._operators.find(node.op_type)
        try:
            found = operator(*args, **attributes)
        except InputError:
            raise
        except _FAULTS as error:
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"its inputs or attributes do not fit: {cause}") from None
        for name, x in zip(node.output, found if isinstance(found, list) else [found]):
            self._values[name] = x = x if isinstance(x, Signal) else np.asarray(x)
            arrays = [*x.weights.values(), x.bias, *x.constants] if isinstance(x, Signal) else [x]
            self._count(sum(array.size for array in arrays))
            if isinstance(x, Signal) and not all(np.isfinite(array).all() for array in arrays):
                raise InputError("a weight is NaN or infinite")

    def _count(self, entries: int) -> None:
        self._entries += entries
        limits.require_at_most(self._entries, 25 * limits.MAX_WEIGHTS, "entries in all tensors")

    def _value(self, name: str) -> Tensor:
        if name not in self._values:
            if name not in self._stored:
                raise InputError(f"the file is damaged: nothing gives the tensor {shown(name)}")
            self._values[name] = self._array(self._stored[name])
        return self._values[name]

    def _array(self, tensor: Any) -> np.ndarray:
        from onnx.numpy_helper import to_array

        limits.require_at_most(size := math.prod(tensor.dims), limits.MAX_WEIGHTS, "weights")
        self._count(size)
        if tensor.data_location == tensor.EXTERNAL:
            tensor.raw_data = self._external({x.key: x.value for x in tensor.external_data})
            tensor.data_location = tensor.DEFAULT
        array = to_array(tensor)
        if array.dtype.kind in "OSUc":
            raise InputError(f"the tensor {shown(tensor.name)} does not hold real numbers")
        array = array.astype(np.int64 if array.dtype.kind in "iub" else float)
        if np.isnan(array).any():
            raise InputError(f"the weights {shown(tensor.name)} hold NaN")
        return array

    def _external(self, where: dict[str, str]) -> bytes:
        folder = Path(os.path.realpath(self._folder))
        path = Path(os.path.realpath(folder / where["location"]))
        if not path.is_relative_to(folder):
            raise InputError(f"its external data {shown(where['location'])} is outside its folder")
        length = int(where["length"]) if "length" in where else None
        return _bytes_of(path, int(where.get("offset", 0)), length)


def _shape(given: Any) -> tuple[int, ...]:
    """A free size is that of the batch."""
    tensor = given.type.tensor_type
    sizes = [dim.dim_value for dim in tensor.shape.dim]
    if not tensor.HasField("shape") or (len(sizes) > 1 and sizes[-1] <= 0):
        raise InputError(f"the size of the input {shown(given.name)} is not stated")
    return tuple(max(1, size) for size in sizes)
