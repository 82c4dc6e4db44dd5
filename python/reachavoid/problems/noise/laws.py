"""The noise laws as users build them: any spelling of a number is read exactly."""

import inspect
from collections.abc import Sequence
from typing import Any, get_origin

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.values import exact, vector
from reachavoid.proofs.model import noise

LAWS: dict[str, Any] = {}
"""By their `kind` in a file."""


class _Reading:
    """Stands before a law of `proofs.model.noise`, whose arguments are fractions."""

    kind: Any
    __signature__: inspect.Signature

    def __init_subclass__(cls) -> None:
        law = cls.__bases__[-1]
        cls.__doc__, cls.__signature__ = law.__doc__, inspect.signature(law)
        LAWS[cls.kind] = cls

    def __init__(self, *args: Any, **keywords: Any) -> None:
        given = self.__signature__.bind(*args, **keywords).arguments
        optional = {key for key, p in self.__signature__.parameters.items() if p.default is None}
        given = {key: v for key, v in given.items() if v is not None or key not in optional}
        super().__init__(**{key: self.read(key, value) for key, value in given.items()})

    @classmethod
    def read(cls, key: str, value: Any, parser: Parser | None = None) -> Any:
        is_list = get_origin(cls.__signature__.parameters[key].annotation) is Sequence
        return vector(value, parser) if is_list else exact(value, parser)


class Normal(_Reading, noise.Normal): ...


class Uniform(_Reading, noise.Uniform): ...


class Exponential(_Reading, noise.Exponential): ...


class Triangular(_Reading, noise.Triangular): ...


class Discrete(_Reading, noise.Discrete): ...


class Laplace(_Reading, noise.Laplace): ...


class TruncatedNormal(_Reading, noise.TruncatedNormal): ...


class Histogram(_Reading, noise.Histogram): ...
