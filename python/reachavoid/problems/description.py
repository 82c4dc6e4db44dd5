"""A problem as people read it."""

from collections.abc import Mapping

from reachavoid.problems.scope import Range
from reachavoid.problems.system import System
from reachavoid.proofs.model.constants import DIGITS
from reachavoid.support.exact_text import brief_number


def system_sections(system: System) -> dict[str, list[str]]:
    """The lines under each heading."""
    constants = system.constants
    parameters = [f"{name} = {brief_number(value)}" for name, value in constants.values.items()]
    parameters += _ranges(constants.ranges)
    parameters += [f"{name} ~ {law} once" for name, law in constants.random.items()]
    parameters += _equations("{}", constants.derived)
    sampling = system.sampling
    return {
        "time": [f"{system.time} = 0, 1, 2, ..."] if system.time else [],
        "parameters": [", ".join(parameters)],
        "networks": [f"{name}: {network}" for name, network in system.networks.items()],
        "definitions": _equations("{}", system.definitions),
        "dynamics": _equations("d{}/dt" if system.has_derivatives else "{}'", system.dynamics),
        "sampled": [str(sampling), *_equations("then {}", sampling.added, "+=")]
        if sampling
        else [],
        "noise": [f"{name} ~ {source}" for name, source in system.noise.items()],
        "disturbance": _ranges(system.disturbances),
        "sensors": _equations("{}", system.sensors),
        "memory": [
            f"{name}' = {' '.join(own.next.split())}, from {brief_number(own.start)}"
            for name, own in system.memory.items()
        ],
        "inputs": [str(system.input_set)] if system.inputs else [],
    }


def remarks(system: System, rounded: bool) -> tuple[str, ...]:
    """How the model that results are about may differ from the one that the user has in mind."""
    found = []
    if system.sampling:
        found.append(
            f"results are about the model sampled {system.sampling}, "
            "and say nothing about the time between samples"
        )
    for name, source in (*system.noise.items(), *system.constants.random.items()):
        short = name if len(name) < 40 else name.partition(",")[0] + ", ..."
        if remark := getattr(source, "remark", None):
            found.append(f"{short}: {remark}")
        found += [f"{short}: warning: {text}" for text in getattr(source, "warnings", ())]
    if names := ", ".join(system.networks):
        found.append(
            f"results are about the network{'s' * (len(system.networks) > 1)} {names} in real "
            "arithmetic, with the weights as stored; floating-point hardware rounds its values"
        )
    if rounded:
        found.append(f"results are about the model with irrational constants at {DIGITS} digits")
    return tuple(found)


def _equations(left: str, texts: Mapping[str, str], sign: str = "=") -> list[str]:
    return [f"{left.format(name)} {sign} {' '.join(text.split())}" for name, text in texts.items()]


def _ranges(ranges: Mapping[str, Range]) -> list[str]:
    return [f"{name} in [{brief_number(a)}, {brief_number(b)}]" for name, (a, b) in ranges.items()]
