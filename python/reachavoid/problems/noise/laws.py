"""The noise laws as users build them: any spelling of a number is read exactly."""

import inspect
from collections.abc import Sequence
from typing import Any, get_origin

from reachavoid.problems.noise.coloured import Coloured
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.values import exact, infinite_sign, vector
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
        super().__init__(**{key: self.read(key, value) for key, value in given.items()})

    @classmethod
    def read(cls, key: str, value: Any, parser: Parser | None = None) -> Any:
        parameter = cls.__signature__.parameters[key]
        absent = value is None or infinite_sign(value) == {"low": -1, "high": 1}.get(key)
        if absent and parameter.default is None:
            return None
        is_list = get_origin(parameter.annotation) is Sequence
        return vector(value, parser) if is_list else exact(value, parser)


class Normal(_Reading, noise.Normal):
    def __new__(cls, *args: Any, autocorrelation: Any = None, **keywords: Any) -> Any:
        if autocorrelation is None:
            return super().__new__(cls)
        return Coloured(cls(*args, **keywords), exact(autocorrelation))


class Uniform(_Reading, noise.Uniform): ...


class Exponential(_Reading, noise.Exponential): ...


class Triangular(_Reading, noise.Triangular): ...


class Discrete(_Reading, noise.Discrete): ...


class Laplace(_Reading, noise.Laplace): ...


class TruncatedNormal(_Reading, noise.TruncatedNormal): ...


class Histogram(_Reading, noise.Histogram): ...
