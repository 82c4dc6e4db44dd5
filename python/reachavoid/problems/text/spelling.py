"""Names and keys as people type them, and messages that say where a fault lies."""

import difflib
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from reachavoid.problems.text.toml import INVISIBLE, MINUS_SIGNS
from reachavoid.support.errors import InputError

Value = TypeVar("Value")
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_UNSEEN = str.maketrans(dict.fromkeys(INVISIBLE + "\xad"))
_SEPARATORS = str.maketrans(dict.fromkeys("_ " + MINUS_SIGNS, "-"))


class Table(Mapping[str, Value]):
    """A mapping that keeps its order, cannot be changed, and can be hashed."""

    def __init__(self, items: Iterable[tuple[str, Value]] = ()) -> None:
        self._items: dict[str, Value] = {}
        for key, value in items:
            if key in self._items:
                raise InputError(f"{shown(key)} is given twice; keep one")
            self._items[key] = value

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix input errors with the key at which they arose."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def shown(value: object) -> str:
    """A short, one-line picture of a user's value."""
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    return " ".join(str(value).split())[:60].encode(errors="replace").decode()


def signal_name(key: Any) -> str | None:
    """Of SymPy's `dynamicsymbols`: q for q(t), and q_dot and q_ddot for its derivatives."""
    if getattr(key, "is_Derivative", False) is True and (name := signal_name(key.expr)):
        return f"{name}_{'d' * key.derivative_count}ot"
    undefined = any(kind.__name__ == "AppliedUndef" for kind in type(key).__mro__)
    return key.name if undefined and len(key.args) == 1 and key.args[0].is_Symbol else None


def name_of(key: object) -> str:
    """A user's name, from a string or a SymPy symbol. Look-alikes such as µ and μ are one name."""
    given: object = getattr(key, "name", key)
    text = signal_name(key) or given
    if isinstance(text, str) and not any(mark in text for mark in SUPERSCRIPTS):
        name = unicodedata.normalize("NFKC", text).translate(_UNSEEN).strip()
        if name.isidentifier() and len(name) <= 100:
            return name
    raise InputError(
        f"{shown(key)} is not a name; use letters, digits and _, and start with a letter"
    )


def state_name(key: object) -> str:
    """A state that holds a delayed value is named by the call that gives it."""
    return key if isinstance(key, str) and key.startswith("delay(") else name_of(key)


def named(table: object, what: str) -> Table[Any]:
    """The entries of a user's mapping, under their normalised names."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table with {what}, not {shown(table)}")
    return Table((name_of(key), value) for key, value in table.items())


def unknown(what: str, word: str, known: Collection[str]) -> InputError:
    """The error for a word that is not among `known`, with the nearest one if there is any."""
    names = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(word.casefold()[:100], names, n=1):
        return InputError(f"unknown {what} {shown(word)}; did you mean {names[close[0]]!r}?")
    listed = ", ".join(list(known)[:15]) + (", ..." if len(known) > 15 else "")
    return InputError(f"unknown {what} {shown(word)}; known: {listed or 'none'}")


def resolve(what: str, word: object, known: Collection[str]) -> str:
    """The one of `known` that a key or keyword means, whatever its letter case and separators."""
    if not isinstance(word, str):
        raise InputError(f"expected one of {', '.join(known)}, not {shown(word)}")
    if word in known:
        return word
    wanted = folded(word)
    matches = [name for name in known if folded(name) == wanted]
    if len(matches) != 1:
        raise unknown(what, word, known)
    return matches[0]


def keyed(table: object, known: Collection[str], what: str = "key") -> Table[Any]:
    """The entries of a table whose keys must be among `known`, under their standard spelling."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table, not {shown(table)}")
    return Table((resolve(what, key, known), value) for key, value in table.items())


def numbered(stem: str, count: int) -> tuple[str, ...]:
    """Default names: x for one, x1, x2, ... for more."""
    return (stem,) if count == 1 else tuple(f"{stem}{i + 1}" for i in range(count))


def folded(word: str) -> str:
    """A keyword with its letter case and separators in standard form."""
    return unicodedata.normalize("NFKC", word).strip().casefold().translate(_SEPARATORS)


def one_line(text: str) -> str:
    """A title with plain spaces, and without the invisible characters that pasting brings."""
    text = text.translate(_UNSEEN)
    return "".join(" " if unicodedata.category(mark) == "Zs" else mark for mark in text)
