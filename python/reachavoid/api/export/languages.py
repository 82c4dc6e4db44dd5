"""How C99 and Python spell each piece. No name from a problem is ever used outside a comment."""

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

_WIDTH = 96


class Body(NamedTuple):
    """Of a function from `step` and the array `state` to its results."""

    data: list[str]
    lines: list[str]


class Loop(NamedTuple):
    """The names in a layer of a network. Its weights are listed row by row."""

    result: str
    neurons: int
    bias: str
    terms: list[tuple[str, str, int]]
    """The weights, the values that they multiply, and how many those are."""
    activation: str
    """A function of the sum and the `constants`. Empty if there is none."""
    constants: list[str]


class Language(ABC):
    calls: ClassVar[dict[str, str]]
    """By operation, a format of its arguments. Sums and products are the same in both.

    What is undefined is NaN, and each operation hands that on, but for a branch that is not taken.
    """

    @abstractmethod
    def comment(self, lines: Iterable[str]) -> str: ...

    @abstractmethod
    def array(self, name: str, values: Sequence[float] | Sequence[int]) -> str:
        """Constant data: floats, or whole numbers that are not negative."""

    @abstractmethod
    def let(self, name: str, value: str, whole: bool = False) -> str: ...

    @abstractmethod
    def clamped_step(self, last: int) -> str: ...

    @abstractmethod
    def results(self, values: Sequence[str]) -> list[str]: ...

    @abstractmethod
    def when(self, condition: str, lines: list[str]) -> list[str]:
        """`lines` end with the results."""

    @abstractmethod
    def function(self, name: str, lines: list[str], states: int, results: int) -> str:
        """All its results are NaN at a state that is not finite. Only `controller` is public."""

    @abstractmethod
    def call(self, name: str, function: str, arguments: Sequence[str], results: int) -> list[str]:
        """Give the name to the array of results of one of our functions."""

    @abstractmethod
    def layer(self, loop: Loop) -> list[str]: ...

    @abstractmethod
    def stepper(self, policy: str, read: int, starts: list[float], inputs: int) -> str:
        """`controller_start` and `controller_step`, which call `policy` and `next_memory`."""

    @abstractmethod
    def program(self, data: list[str], functions: list[str]) -> str: ...


def _c_function(name: str, arguments: str, value: str) -> str:
    listed = ", ".join(f"double {argument}" for argument in arguments)
    return f"static double {name}({listed})\n{{\n    return {value};\n}}\n"


_BISECT = """\
/* The first place from low to high whose value is greater than x. */
static long bisect_right(const double *values, double x, long low, long high)
{
    while (low < high) {
        const long middle = low + (high - low) / 2;
        if (x < values[middle])
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}
"""
# fmin and fmax would drop a NaN, and a clip would turn the infinity of 1/0 into its limit.
_C_HELPERS = {
    "bisect_right": _BISECT,
    "lesser": _c_function("lesser", "ab", "a < b || isnan(a) ? a : b"),
    "greater": _c_function("greater", "ab", "a > b || isnan(a) ? a : b"),
    "quotient": _c_function("quotient", "ab", "b == 0.0 ? NAN : a / b"),
    "logarithm": _c_function("logarithm", "a", "a > 0.0 ? log(a) : NAN"),
    "power": _c_function(
        "power", "ab", "isnan(a) || isnan(b) || (a == 0.0 && b < 0.0) ? NAN : pow(a, b)"
    ),
}


class C(Language):
    calls: ClassVar = {
        **{op: op + "({})" for op in ("sin", "cos", "tan", "atan", "exp", "sqrt", "tanh")},
        "floor": "floor({})",
        "log": "logarithm({})",
        "abs": "fabs({})",
        "min": "lesser({}, {})",
        "max": "greater({}, {})",
        "div": "quotient({}, {})",
        "power": "power({}, {})",
        "atan2": "atan2({} + 0.0, {} + 0.0)",  # -0.0 would select the angle -pi
        "if": "({0} >= 0.0 ? {1} : {0} < 0.0 ? {2} : NAN)",
    }

    def comment(self, lines: Iterable[str]) -> str:
        """A space parts each pair of marks that would open or close a comment, or be a trigraph."""
        parted = (re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", line) for line in lines)
        return "/*\n" + _prefixed(" * ", parted) + " */\n"

    def array(self, name: str, values: Sequence[float] | Sequence[int]) -> str:
        kind = "double"
        if values and isinstance(most := max(values), int):
            kind = "unsigned char" if most < 2**8 else "unsigned short" if most < 2**16 else "long"
        return f"static const {kind} {name}[] = {{\n{_listed(values or [0.0])}}};\n"

    def let(self, name: str, value: str, whole: bool = False) -> str:
        return f"const {'long' if whole else 'double'} {name} = {value};"

    def clamped_step(self, last: int) -> str:
        return f"step < 0 ? 0 : step > {last} ? {last} : step"

    def results(self, values: Sequence[str]) -> list[str]:
        return [f"input[{index}] = {value};" for index, value in enumerate(values)]

    def when(self, condition: str, lines: list[str]) -> list[str]:
        return [f"if ({condition}) {{", *_indented(lines), "}"]

    def function(self, name: str, lines: list[str], states: int, results: int) -> str:
        guard = [
            f"for (int i = 0; i < {states}; i++)",
            "    if (!isfinite(state[i])) {",
            f"        for (int j = 0; j < {results}; j++)",
            "            input[j] = NAN;",
            "        return;",
            "    }",
        ]
        unused = [] if _mention("step", lines) else ["(void) step;"]
        signature = f"void {name}(int step, const double *state, double *input)"
        return _c_definition(signature, unused + guard + lines, public=name == "controller")

    def call(self, name: str, function: str, arguments: Sequence[str], results: int) -> list[str]:
        return [
            f"const double {name}_of[] = {{{', '.join(arguments)}}};",
            f"double {name}[{results}];",
            f"{function}(step, {name}_of, {name});",
        ]

    def layer(self, loop: Loop) -> list[str]:
        lines, value = [f"double sum = {loop.bias}[i];"], "sum"
        for weights, values, count in loop.terms:
            lines.append(f"for (long j = 0; j < {count}; j++)")
            lines.append(f"    sum += {weights}[{count} * i + j] * {values}[j];")
        if loop.activation:
            given, value = ["sum", *(f"{name}[i]" for name in loop.constants)], "value[0]"
            lines += self.call("value", loop.activation, given, 1)
        body = _indented([*lines, f"{loop.result}[i] = {value};"])
        head = f"for (long i = 0; i < {loop.neurons}; i++) {{"
        return [f"double {loop.result}[{loop.neurons}];", head, *body, "}"]

    def stepper(self, policy: str, read: int, starts: list[float], inputs: int) -> str:
        kept, seen = len(starts), read + len(starts)
        first = [f"memory[{index}] = {value!r};" for index, value in enumerate(starts)]
        lines = [
            f"double known[{seen + inputs}]{f', next[{kept}]' * bool(kept)};",
            *_c_copy("known[i]", "sensors[i]", read),
            *(_c_copy(f"known[{read} + i]", "memory[i]", kept) or ["(void) memory;"]),
            f"{policy}(step, known, known + {seen});",
            *_c_copy("input[i]", f"known[{seen} + i]", inputs),
        ]
        if kept:
            lines += ["next_memory(step, known, next);", f"for (int i = 0; i < {kept}; i++)"]
            lines += ["    if (!isfinite(next[i]))", "        return;"]
            lines += _c_copy("memory[i]", "next[i]", kept)
        arguments = "int step, const double *sensors, double *memory, double *input"
        return "\n".join(
            [
                f"#define CONTROLLER_MEMORY {kept} /* the length of memory */\n",
                _c_definition("void controller_start(double *memory)", first or ["(void) memory;"]),
                _c_definition(f"void controller_step({arguments})", lines),
            ]
        )

    def program(self, data: list[str], functions: list[str]) -> str:
        helpers = [code for name, code in _C_HELPERS.items() if _mention(name, functions)]
        return "\n".join(["#include <math.h>\n", *data, *helpers, *functions])


def _c_definition(signature: str, lines: list[str], public: bool = True) -> str:
    head = f"{signature};\n\n{signature}" if public else f"static {signature}"
    return "\n".join([head, "{", *_indented(lines), "}\n"])


def _c_copy(into: str, value: str, count: int) -> list[str]:
    return [f"for (int i = 0; i < {count}; i++)", f"    {into} = {value};"] if count else []


_GUARD = '''
def _ieee(function, *arguments):
    """No exception, as the value may belong to a branch that is not taken."""
    if any(map(math.isnan, arguments)):
        return math.nan
    try:
        return function(*arguments)
    except OverflowError:
        return math.inf
    except (ValueError, ZeroDivisionError):
        return math.nan
'''


class Python(Language):
    calls: ClassVar = {
        **{op: f"_ieee(math.{op}, {{}})" for op in ("sin", "cos", "tan", "exp", "log", "sqrt")},
        "atan": "math.atan({})",
        "tanh": "math.tanh({})",
        "abs": "abs({})",
        "floor": "_ieee(operator.floordiv, {}, 1.0)",
        "min": "_ieee(min, {}, {})",
        "max": "_ieee(max, {}, {})",
        "div": "_ieee(operator.truediv, {}, {})",
        "power": "_ieee(math.pow, {}, {})",
        "atan2": "math.atan2({} + 0.0, {} + 0.0)",
        "if": "({1} if {0} >= 0.0 else {2} if {0} < 0.0 else math.nan)",
    }

    def comment(self, lines: Iterable[str]) -> str:
        return _prefixed("# ", lines)

    def array(self, name: str, values: Sequence[float] | Sequence[int]) -> str:
        return f"{name} = (\n{_listed(values)})\n"

    def let(self, name: str, value: str, whole: bool = False) -> str:
        return f"{name} = {value}"

    def clamped_step(self, last: int) -> str:
        return f"min(max(step, 0), {last})"

    def results(self, values: Sequence[str]) -> list[str]:
        return ["return [", *_indented([f"{value}," for value in values]), "]"]

    def when(self, condition: str, lines: list[str]) -> list[str]:
        return [f"if {condition}:", *_indented(lines)]

    def function(self, name: str, lines: list[str], states: int, results: int) -> str:
        lines = [
            "state = [float(x) for x in state]",
            *self.when("not all(map(math.isfinite, state))", [f"return [math.nan] * {results}"]),
            *lines,
        ]
        return "\n".join([f"\ndef {name}(step, state):", *_indented(lines), ""])

    def call(self, name: str, function: str, arguments: Sequence[str], results: int) -> list[str]:
        return [f"{name} = {function}(step, [{', '.join(arguments)}])"]

    def layer(self, loop: Loop) -> list[str]:
        lines = [f"total = {loop.bias}[i]"]
        for weights, values, count in loop.terms:
            lines.append(f"for j in range({count}):")
            lines.append(f"    total += {weights}[{count} * i + j] * {values}[j]")
        given = ", ".join(["total", *(f"{name}[i]" for name in loop.constants)])
        value = f"{loop.activation}(step, [{given}])" if loop.activation else "[total]"
        lines.append(f"{loop.result} += {value}")
        return [f"{loop.result} = []", f"for i in range({loop.neurons}):", *_indented(lines)]

    def stepper(self, policy: str, read: int, starts: list[float], inputs: int) -> str:
        lines = [f"inputs = {policy}(step, [*sensors, *memory])"]
        if starts:
            lines.append("values = next_memory(step, [*sensors, *memory, *inputs])")
            lines += self.when("all(map(math.isfinite, values))", ["memory[:] = values"])
        step = "\n".join(_indented([*lines, "return inputs"]))
        start = f"\ndef controller_start():\n    return {starts!r}\n"
        return f"{start}\n\ndef controller_step(step, sensors, memory):\n{step}\n"

    def program(self, data: list[str], functions: list[str]) -> str:
        needed = {
            "import math\n": True,
            "import operator\n": _mention("operator", functions),
            "from bisect import bisect_right\n": _mention("bisect_right", functions),
        }
        imports = "".join(line for line, used in needed.items() if used)
        guard = _GUARD * _mention("_ieee", functions)
        return "\n".join(filter(None, [imports, *data, guard, *functions]))


def _prefixed(prefix: str, lines: Iterable[str]) -> str:
    """In printable ASCII, so that no character of a name can end a line."""
    rows = []
    for line in lines:
        plain = re.sub(r"[^ -~]", lambda mark: ascii(mark[0])[1:-1], line)
        indent = " " * (len(plain) - len(plain.lstrip()))
        rows += textwrap.wrap(plain, _WIDTH, subsequent_indent=indent, break_on_hyphens=False) or [
            ""
        ]
    return "".join(f"{prefix}{row}".rstrip() + "\n" for row in rows)


def _listed(values: Sequence[float] | Sequence[int]) -> str:
    """The shortest decimal of a float reads back as that float in both languages."""
    texts = [f"{value!r}," for value in values]
    count = _WIDTH // (1 + max(map(len, texts), default=1))
    return "".join(f"    {' '.join(texts[i : i + count])}\n" for i in range(0, len(texts), count))


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _mention(word: str, lines: list[str]) -> bool:
    return re.search(rf"\b{word}\b", "\n".join(lines)) is not None
