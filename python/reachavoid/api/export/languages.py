"""How C99 and Python spell each piece. No name from a problem is ever used outside a comment."""

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar

_WIDTH = 96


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
    def program(self, data: list[str], lines: list[str], states: int, inputs: int) -> str:
        """All its inputs are NaN at a state that is not finite."""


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

    def program(self, data: list[str], lines: list[str], states: int, inputs: int) -> str:
        guard = [
            f"for (int i = 0; i < {states}; i++)",
            "    if (!isfinite(state[i])) {",
            f"        for (int j = 0; j < {inputs}; j++)",
            "            input[j] = NAN;",
            "        return;",
            "    }",
        ]
        signature = "void controller(int step, const double *state, double *input)"
        unused = [] if _mention("step", lines) else ["(void) step;"]
        function = "\n".join([signature, "{", *_indented(unused + guard + lines), "}\n"])
        helpers = [code for name, code in _C_HELPERS.items() if _mention(name, lines)]
        return "\n".join(["#include <math.h>\n", f"{signature};\n", *data, *helpers, function])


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

    def program(self, data: list[str], lines: list[str], states: int, inputs: int) -> str:
        guarded = _mention("_ieee", lines)
        needed = {
            "import math\n": True,
            "import operator\n": _mention("operator", lines),
            "from bisect import bisect_right\n": _mention("bisect_right", lines),
        }
        lines = [
            "state = [float(x) for x in state]",
            *self.when("not all(map(math.isfinite, state))", [f"return [math.nan] * {inputs}"]),
            *lines,
        ]
        function = "\n".join(["\ndef controller(step, state):", *_indented(lines), ""])
        imports = "".join(line for line, used in needed.items() if used)
        return "\n".join(filter(None, [imports, *data, _GUARD * guarded, function]))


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
