"""How C99 and Python spell each piece. No name from a problem is ever used outside a comment."""

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar

_WIDTH = 96


class Language(ABC):
    calls: ClassVar[dict[str, str]]
    """By operation, a format of its arguments. Sums and products are the same in both."""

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
    def program(self, data: list[str], lines: list[str]) -> str: ...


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


class C(Language):
    calls: ClassVar = {
        **{op: op + "({})" for op in ("sin", "cos", "tan", "atan", "exp", "log", "sqrt", "tanh")},
        "abs": "fabs({})",
        "min": "fmin({}, {})",
        "max": "fmax({}, {})",
        "div": "(({}) / ({}))",
        "power": "pow({}, {})",
        "atan2": "atan2({} + 0.0, {} + 0.0)",  # -0.0 would select the angle -pi
        "if": "({} >= 0.0 ? {} : {})",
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

    def program(self, data: list[str], lines: list[str]) -> str:
        signature = "void controller(int step, const double *state, double *input)"
        unused = [f"(void) {x};" for x in ("step", "state") if not _mention(x, lines)]
        function = "\n".join([signature, "{", *_indented(unused + lines), "}\n"])
        helpers = [_BISECT] * _mention("bisect_right", lines)
        return "\n".join(["#include <math.h>\n", f"{signature};\n", *data, *helpers, function])


_GUARD = '''
def _ieee(function, *arguments):
    """No exception, as the value may belong to a branch that is not taken."""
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
        "min": "min({}, {})",
        "max": "max({}, {})",
        "div": "_ieee(operator.truediv, {}, {})",
        "power": "_ieee(math.pow, {}, {})",
        "atan2": "math.atan2({} + 0.0, {} + 0.0)",
        "if": "({1} if {0} >= 0.0 else {2})",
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

    def program(self, data: list[str], lines: list[str]) -> str:
        guarded = _mention("_ieee", lines)
        needed = {
            "import math\n": guarded or _mention("math", lines),
            "import operator\n": _mention("operator", lines),
            "from bisect import bisect_right\n": _mention("bisect_right", lines),
        }
        if _mention("state", lines):
            lines = ["state = [float(x) for x in state]", *lines]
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
