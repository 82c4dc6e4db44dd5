"""The kind of controller that the user asks for. The command's help imports this module."""

from collections.abc import Mapping
from typing import Any

from reachavoid.support.errors import InputError
from reachavoid.support.validation import one_of, whole

TEMPLATES = ("linear", "affine", "polynomial", "clipped", "open-loop", "optimal")
DEFAULT_DEGREE = 2
MAX_DEGREE = 12


class Request:
    def __init__(
        self,
        template: str | None,
        degree: int | None,
        time_varying: bool,
        tune: Mapping[Any, Any] | None = None,
        minimize: str | None = None,
    ) -> None:
        self.tune, self.named = tune, template is not None or degree is not None
        self.minimize = minimize if minimize is None else one_of("minimize", minimize, ["effort"])
        if tune is not None and (self.named or time_varying):
            raise InputError("--tune keeps the problem's own controller, so it takes no template")
        if minimize and template == "optimal":
            raise InputError("--minimize effort applies to formulas, and optimal gives a table")
        if template is None:
            template = "affine" if degree is None else "polynomial"
        self.name = one_of("template", template, TEMPLATES)
        if degree is not None and template != "polynomial":
            raise InputError(
                f"--controller-degree applies only to --template polynomial, not {template}"
            )
        if degree is None:
            degree = DEFAULT_DEGREE if template == "polynomial" else 1
        self.degree = whole("controller_degree", degree, least=1)
        if self.degree > MAX_DEGREE:
            raise InputError(f"controller_degree must be at most {MAX_DEGREE}, not {degree}")
        if template == "open-loop":
            self.degree = 0
        if time_varying not in (True, False):
            raise InputError(f"time_varying_controller must be True or False, not {time_varying!r}")
        self.time_varying = bool(time_varying) or template == "open-loop"
