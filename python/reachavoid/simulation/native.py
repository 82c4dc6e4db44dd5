"""Compile a traced step to machine code for this processor, with runs in vector lanes.

The text below is LLVM's assembly language. llvmlite, which comes with Numba, turns it into machine
code in a fraction of a second, and splits the vectors into whatever the processor has.
"""

import ctypes
import struct
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation import elementary
from reachavoid.simulation.draws import MIXING, STRIDE, Seeds
from reachavoid.simulation.layer_loops import LayerLoops, Text
from reachavoid.simulation.tracing import Code, Entry, Program, Trace, stack, take

LANES = 16
"""The runs of a batch come in multiples of this."""
_WIDTHS = ((250, 16), (900, 8))  # up to so many instructions, so many lanes; else 4
_HUGE = 12_000  # instructions, past which a good choice of registers takes too long
_LARGEST = 25_000  # instructions, past which compiling could break a time limit
_LOCK = threading.Lock()

# "contract" lets a product and a sum be rounded together.
# {0}, {1} and {2} are the operands, {r} is the result, and F and B are vectors of floats and bits.
_COMPARISONS = {
    np.less: "olt",
    np.less_equal: "ole",
    np.greater: "ogt",
    np.greater_equal: "oge",
    np.equal: "oeq",
    np.not_equal: "une",
}
_INTRINSICS = {np.abs: "fabs", np.sqrt: "sqrt", np.floor: "floor", np.rint: "rint"}
_TEMPLATES: dict[Any, str] = {
    np.add: "{r} = fadd contract {F} {0}, {1}",
    np.subtract: "{r} = fsub contract {F} {0}, {1}",
    np.multiply: "{r} = fmul contract {F} {0}, {1}",
    np.divide: "{r} = fdiv {F} {0}, {1}",
    np.negative: "{r} = fneg {F} {0}",
    np.where: "{r} = select {B} {0}, {F} {1}, {F} {2}",
    # Unlike NumPy, these pass on a NaN only from their second operand.
    np.minimum: "{r}.c = fcmp olt {F} {0}, {1}\n{r} = select {B} {r}.c, {F} {0}, {F} {1}",
    np.maximum: "{r}.c = fcmp ogt {F} {0}, {1}\n{r} = select {B} {r}.c, {F} {0}, {F} {1}",
    **{f: f"{{r}} = fcmp {name} {{F}} {{0}}, {{1}}" for f, name in _COMPARISONS.items()},
    **{f: f"{{r}} = call {{F}} @llvm.{name}.{{V}}({{F}} {{0}})" for f, name in _INTRINSICS.items()},
    np.bitwise_and: "{r} = and {B} {0}, {1}",
    np.bitwise_or: "{r} = or {B} {0}, {1}",
    np.invert: "{r} = icmp eq {B} {0}, zeroinitializer",
}
_ONE, _FRACTION = 0x3FF << 52, 2**52 - 1
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.uint64))


def can_compile(code: Code) -> bool:
    known = _TEMPLATES.keys() | elementary.VECTOR_FORMS.keys() | {take, stack, np.matmul}
    small = len(code.instructions) <= _LARGEST
    return small and all(
        op in known or type(op) is Entry for op, _ in code.instructions if callable(op)
    )


@lru_cache(maxsize=256)
def lowered(code: Code) -> Code:
    """With the elementary functions spelled out."""
    trace = Trace()
    return trace.program(code.replay(trace.source, elementary.VECTOR_FORMS)).code


def advance(
    program: Program,
    constants: Array,
    rows: Array,
    seeds: Seeds,
    given: Array,
    step: int,
    laws: int,
) -> None:
    """Take `len(given)` steps in place. Lanes whose first row is 0 throughout stop early.

    `constants` starts at `step`, the first of these, as the streams of `seeds` do. Each step uses
    up `laws` random numbers. `given` is by step, value and run.
    """
    assert rows.shape[1] % LANES == 0
    assert rows.shape[1] == len(seeds) == given.shape[2]
    assert len(rows) == len(program.code.outputs)
    assert len(constants) == 1 or len(constants) >= len(given)
    with _LOCK:
        kernel = _compiled(program.code)
    scratch = np.empty(kernel.scratch + 8)
    aligned = scratch[-scratch.ctypes.data % 64 // 8 :]  # to a line of the cache
    arrays = (rows, seeds, constants, given, aligned, *program.tables)
    assert all(array.flags.c_contiguous for array in arrays)
    addresses = np.array([array.ctypes.data for array in arrays], np.uintp)
    strides = constants.shape[1] * (len(constants) > 1), given.shape[1], laws
    kernel(addresses.ctypes.data, len(seeds), step, len(given), *strides)


@lru_cache(maxsize=256)
def _compiled(code: Code) -> Any:
    import llvmlite.binding as llvm

    code = lowered(code)
    size = len(code.instructions)
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # The system does not tell.
        features = ""
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), features, opt=2 * (size < _HUGE), jit=True
    )
    width = next((lanes for most, lanes in _WIDTHS if size <= most), 4)
    writer = _Writer(code, 8 if code.products else width)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(writer.text()), machine)
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 6)
    kernel: Any = signature(engine.get_function_address("advance"))
    kernel.engine = engine  # which owns the machine code
    kernel.scratch = writer.scratch
    return kernel


class _Writer:
    """for each vector of runs: load its rows; for each step: the code; store its rows."""

    def __init__(self, code: Code, width: int) -> None:
        self._code, self._width, self._lines = code, width, list[str]()
        self.floats, self.integers, self.bits = (
            f"<{width} x {t}>" for t in ("double", "i64", "i1")
        )
        self._types = {"F": self.floats, "B": self.bits, "V": f"v{width}f64"}

    def text(self) -> str:
        code, add, floats = self._code, self._lines.append, self.floats
        for name in _INTRINSICS.values():
            add(f"declare {floats} @llvm.{name}.v{self._width}f64({floats})")
        add("define void @advance(i8** %arrays, i64 %runs, i64 %first, i64 %steps, i64 %columns,")
        add('i64 %values, i64 %laws) nounwind "min-legal-vector-width"="512" {\nentry:')
        self._rows, seeds = self._array(0, "double"), self._array(1, "i64")
        constants, self._given = self._array(2, "double"), self._array(3, "double")
        names: list[Any] = []
        lent = Text(
            self._width, add, self._let, self._operation, self._spread, self._array(4, "double")
        )
        layers = LayerLoops(code, names, lent)
        add("br label %vector\nvector:\n%run = phi i64 [0, %entry], [%next_run, %store]")
        first = [self._load(self._row(self._rows, i)) for i in range(len(code.outputs))]
        seed = self._load(self._address(seeds, "%run", "i64"), "i64")
        add("br label %step\nstep:\n%t = phi i64 [0, %vector], [%next_t, %stepped]")
        phis = len(self._lines)
        add("")
        self._constants = self._address(constants, self._let("mul i64 %t, %columns"), "double")
        stream = self._let(f"mul i64 {self._let('mul i64 %t, %laws')}, {_signed(STRIDE)}")
        self._stream = self._whole("add", seed, self._spread(stream, "i64"))
        for place, (operation, args) in enumerate(code.instructions):
            if layers.concerns(place):
                names.append(layers.write(place))
            elif callable(operation):
                names.append(self._operation(operation, [names[place] for place in args]))
            else:
                names.append(getattr(self, f"_{operation}_source")(*args))
        add("br label %stepped\nstepped:")
        last = [names[place] for place in code.outputs]
        self._lines[phis] = "\n".join(
            f"%row{i} = phi {floats} [{old}, %vector], [{new}, %stepped]"
            for i, (old, new) in enumerate(zip(first, last))
        )
        going = self._let(f"fcmp ogt {floats} {last[0]}, zeroinitializer")
        going = self._let(f"bitcast {self.bits} {going} to i{self._width}")
        add(f"%some = icmp ne i{self._width} {going}, 0")
        add("%next_t = add i64 %t, 1\n%early = icmp slt i64 %next_t, %steps")
        add("%again = and i1 %some, %early\nbr i1 %again, label %step, label %store\nstore:")
        for i, new in enumerate(last):
            if new != f"%row{i}":
                address = self._vector(self._row(self._rows, i))
                add(f"store {floats} {new}, {floats}* {address}, align 8")
        add(f"%next_run = add i64 %run, {self._width}\n%more = icmp slt i64 %next_run, %runs")
        add("br i1 %more, label %vector, label %done\ndone:\nret void\n}")
        layers.functions()
        self.scratch = layers.stored * self._width
        return "\n".join(self._lines)

    def _operation(self, function: Any, args: Sequence[Any]) -> str:
        if function in _TEMPLATES:
            name = f"%v{len(self._lines)}"
            self._lines.append(_TEMPLATES[function].format(*args, r=name, **self._types))
            return name
        if function is take:
            return self._take(*args)
        if function is elementary.power_of_two:  # The sum holds k + 1023 in its lowest bits.
            biased = self._operation(np.add, [args[0], self._literal_source(2.0**52 + 1023)])
            return self._as_floats(self._whole("shl", self._as_integers(biased), 52))
        shifted = self._whole("add", self._as_integers(args[0]), _ONE - _ROOT_HALF)
        if function is elementary.mantissa:
            return self._as_floats(
                self._whole("add", self._whole("and", shifted, _FRACTION), _ROOT_HALF)
            )
        assert function is elementary.exponent
        biased = self._as_floats(self._whole("or", self._whole("lshr", shifted, 52), 0x433 << 52))
        return self._operation(np.subtract, [biased, self._literal_source(2.0**52 + 1023)])

    def _take(self, table: tuple[str, int, str], index: str) -> str:
        """The index is first brought into the table, even if it is NaN."""
        start, length, kind = table
        index = self._operation(np.maximum, [index, self._literal_source(0.0)])
        index = self._operation(np.minimum, [index, self._literal_source(length - 1.0)])
        short, vector = f"<{self._width} x i32>", f"<{self._width} x {kind}>"
        index, found = self._let(f"fptosi {self.floats} {index} to {short}"), "undef"
        for lane in range(self._width):
            place = self._let(f"extractelement {short} {index}, i32 {lane}")
            address = self._let(f"getelementptr {kind}, {kind}* {start}, i32 {place}")
            entry = self._let(f"load {kind}, {kind}* {address}")
            found = self._let(f"insertelement {vector} {found}, {kind} {entry}, i32 {lane}")
        return found if kind == "double" else self._let(f"sitofp {vector} {found} to {self.floats}")

    def _literal_source(self, value: float | bool) -> str:
        entry = f"double 0x{struct.pack('>d', value).hex()}"
        return f"<{', '.join([f'i1 {value:d}' if type(value) is bool else entry] * self._width)}>"

    def _constant_source(self, column: int) -> str:
        address = self._address(self._constants, column, "double")
        return self._spread(self._let(f"load double, double* {address}"), "double")

    def _table_source(self, number: int, length: int, dtype: str) -> tuple[str, int, str]:
        kind = {"float64": "double", "int32": "i32"}[dtype]
        return self._array(5 + number, kind), length, kind

    def _matrix_source(self, number: int, rows: int) -> str:
        return self._array(5 + number, "double")

    def _step_source(self) -> str:
        step = self._let(f"sitofp i64 {self._let('add i64 %first, %t')} to double")
        return self._spread(step, "double")

    def _row_source(self, row: int) -> str:
        return f"%row{row}"

    def _given_source(self, value: int) -> str:
        row = self._let(f"add i64 {self._let('mul i64 %t, %values')}, {value}")
        return self._load(self._row(self._given, row))

    def _uniform_source(self, law: int) -> str:
        """As `draws.uniforms`."""
        z = self._whole("add", self._stream, (law + 1) * STRIDE)
        for shift, factor in MIXING:
            z = self._whole("xor", z, self._whole("lshr", z, shift))
            z = self._whole("mul", z, factor) if factor > 1 else z
        above_one = self._as_floats(self._whole("or", self._whole("lshr", z, 12), _ONE))
        return self._operation(np.subtract, [above_one, self._literal_source(1 - 2.0**-53)])

    def _let(self, expression: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {expression}")
        return name

    def _whole(self, operation: str, x: str, y: str | int) -> str:
        y = y if isinstance(y, str) else f"<{', '.join([f'i64 {_signed(y)}'] * self._width)}>"
        return self._let(f"{operation} {self.integers} {x}, {y}")

    def _as_floats(self, x: str) -> str:
        return self._let(f"bitcast {self.integers} {x} to {self.floats}")

    def _as_integers(self, x: str) -> str:
        return self._let(f"bitcast {self.floats} {x} to {self.integers}")

    def _spread(self, scalar: str, kind: str) -> str:
        vector = f"<{self._width} x {kind}>"
        first = self._let(f"insertelement {vector} undef, {kind} {scalar}, i32 0")
        lanes = f"<{self._width} x i32> zeroinitializer"
        return self._let(f"shufflevector {vector} {first}, {vector} undef, {lanes}")

    def _array(self, number: int, kind: str) -> str:
        address = self._let(f"load i8*, i8** {self._address('%arrays', number, 'i8*')}")
        return self._let(f"bitcast i8* {address} to {kind}*")

    def _address(self, start: str, offset: str | int, kind: str) -> str:
        return self._let(f"getelementptr {kind}, {kind}* {start}, i64 {offset}")

    def _row(self, start: str, row: str | int) -> str:
        offset = self._let(f"add i64 {self._let(f'mul i64 {row}, %runs')}, %run")
        return self._address(start, offset, "double")

    def _vector(self, address: str, kind: str = "double") -> str:
        return self._let(f"bitcast {kind}* {address} to <{self._width} x {kind}>*")

    def _load(self, address: str, kind: str = "double") -> str:
        vector = f"<{self._width} x {kind}>"
        return self._let(f"load {vector}, {vector}* {self._vector(address, kind)}, align 8")


def _signed(number: int) -> int:
    return (number + 2**63) % 2**64 - 2**63
