"""Reading TOML as people type and paste it."""

import re
import tomllib
from decimal import Decimal, InvalidOperation
from typing import Any

from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.files import PathLike, read_text
from reachavoid.support.limits import MAX_DIGITS, MAX_NESTING, MAX_TOKENS

MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d"
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"

_UNDECODED = re.compile("[\udc80-\udcff]")
_LEXEME = re.compile(
    r"""(?P<comment>\#[^\n]* | (?<![^\n])```\w*(?![^\n]))  # or a pasted Markdown fence
    | (?P<string>\"\"\"(?:[^\\"]|\\.|"(?!""))*+(?:"{3,5})? | '''(?:[^']|'(?!''))*+(?:'{3,5})?
        | "(?:[^\\"\n]|\\.)*+"? | '[^'\n]*+'?)
    | (?P<curly>[“”„][^“”„"\n]*+[“”"] | [‘’][^‘’'\n]*+[‘’'])
    | (?P<word>[^\s\#"'=,\[\]{}]+)(?=(?P<assigned>[^\S\n]*+=)?)
    | (?P<space>[^\S\n]+)
    | (?P<mark>.)""",
    re.VERBOSE | re.DOTALL,
)
_PLAIN = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys(INVISIBLE, ""))
_LOOSE_DECIMAL = re.compile(r"([+-]?)(\d*)\.(\d*)([eE][+-]?\d+)?", re.ASCII)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The file's tables. Every float is a Decimal, so no digit is lost."""
    text = read_text(path)
    try:
        return tomllib.loads(_standard_toml(text), parse_float=Decimal)
    except InputError as error:
        raise type(error)(f"{path}, {error}") from None
    except InvalidOperation:
        raise LimitError(f"{path} holds a number whose exponent is too large") from None
    except ValueError as error:
        raise InputError(f"{path}{_explained(str(error), text)}") from None


def _standard_toml(text: str) -> str:
    """Respell, line for line, what has one clear meaning but is not TOML, and enforce limits."""
    parts: list[str] = []
    depth = dots = 0
    for match in _LEXEME.finditer(text):
        part = match.group()
        if match["comment"]:
            continue
        depth += (part in ("[", "{")) - (part in ("]", "}"))
        dots = 0 if match["mark"] else dots + (part.count(".") if match["word"] else 0)
        fault: InputError | None = None
        if _UNDECODED.search(part):
            fault = InputError("a character is not UTF-8; save the file as UTF-8")
        elif max(depth, dots) > MAX_NESTING:
            fault = LimitError(f"nesting is deeper than the limit of {MAX_NESTING}")
        elif len(parts) > MAX_TOKENS:
            fault = LimitError(f"the file is past the limit of {MAX_TOKENS:,} tokens")
        elif match["word"] and len(part) > MAX_DIGITS:
            fault = LimitError(f"a key or number is past the limit of {MAX_DIGITS} characters")
        if fault:
            line = text.count("\n", 0, match.start()) + 1
            raise type(fault)(f"line {line}: {fault}")
        if match["word"]:
            part = _standard_word(part.translate(_PLAIN), is_key=bool(match["assigned"]))
        elif match["curly"]:
            part = f'"{part[1:-1]}"'
        elif match["space"]:
            part = " "
        parts.append(part)
    return "".join(parts)


def _standard_word(word: str, is_key: bool) -> str:
    if is_key:
        return ".".join(key if key.isascii() else f'"{key}"' for key in word.split("."))
    if word.lstrip("+-").lower() in ("inf", "infinity", "∞"):
        return "-inf" if word.startswith("-") else "inf"
    if word.lower() in ("true", "false"):
        return word.lower()
    if (number := _LOOSE_DECIMAL.fullmatch(word)) and (number[2] or number[3]):
        return f"{number[1]}{number[2] or 0}.{number[3] or 0}{number[4] or ''}"
    return _standard_word(word, is_key=True)  # it may stand in a table's heading


def _explained(message: str, text: str) -> str:
    """The TOML reader's complaint, with the line itself and the likely fix."""
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    if place is None:
        return f" is not valid TOML: {message}"
    lines = text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].split("#")[0].strip()[:1000]
    cause = message[: place.start()]
    if comma := re.search(r"=\s*[-+]?(\d+),(\d+)", line) or re.search(r"\b(\d+),(0\d+)", line):
        cause = f"a decimal comma is ambiguous; write {comma[1]}.{comma[2]}"
    elif "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        cause = "this key is given twice; keep one"
    elif re.search(r"=\s*[^\s\"'\[{]", line) and ("value" in cause or "newline" in cause):
        cause = "this is not a TOML value; put words and expressions in double quotes"
    else:
        cause = f"not valid TOML ({cause[0].lower()}{cause[1:]})"
    return f", line {number}, {line[:80]!r}: {cause}"
