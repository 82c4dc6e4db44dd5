"""Read a record, make its draws again, and count anew. Nothing in the file is taken on trust."""

import json
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from reachavoid.methods.answer import RECORD_FORMAT
from reachavoid.methods.options import Options
from reachavoid.methods.statistical.bounds import lower_bound
from reachavoid.methods.statistical.confidence import LOOKS
from reachavoid.methods.statistical.cover import Cover
from reachavoid.methods.statistical.enclosure import LONGEST_RUN
from reachavoid.methods.statistical.reached import Settings
from reachavoid.methods.statistical.record import VERSION, Count, Record, Reference, Streams
from reachavoid.methods.statistical.runs import Plan
from reachavoid.methods.statistical.samples import measurements
from reachavoid.methods.statistical.search import MOST_SPLITS
from reachavoid.problems.problem import Problem
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.json_fields import count, fraction, items, require_keys
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run
from reachavoid.support.cluster import Cluster
from reachavoid.support.errors import CertificateError, InputError

_KEYS = {"format", "version", "written_by", "problem", "samples", "seed", "confidence"}
_KEYS |= {"lower", "upper", "lower_bound", "upper_bound"}
_SLACK = 1e-12  # by which releases of SciPy may differ in a bound


def read_record(text: str) -> Record:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the record is damaged: {error}") from None
    if not isinstance(document, dict) or document.get("format") != RECORD_FORMAT:
        raise InputError(f'this is not a record: its "format" is not "{RECORD_FORMAT}"')
    if document.get("version") != VERSION:
        raise InputError(
            f"the record has format version {document.get('version')!r:.40}, and this release "
            f"reads version {VERSION}; upgrade reachavoid"
        )
    require_keys(document, "record", _KEYS)
    problem = Problem.from_dict(document["problem"])
    problem.require_controller()
    options = Options(seed=document["seed"], confidence=document["confidence"])
    bounds = document["lower_bound"], document["upper_bound"]
    if options.seed is None or options.confidence is None or not all(map(_is_finite, bounds)):
        raise InputError("a record needs numbers for its seed, its confidence and its bounds")
    samples = None if document["samples"] is None else measurements(problem, document["samples"])
    lower, upper = (_count(document[key], problem.model) for key in ("lower", "upper"))
    return Record(problem, options.seed, options.confidence, samples, lower, upper, *bounds)


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _count(data: Any, model: Model) -> Count | None:
    if data is None:
        return None
    require_keys(
        data,
        "count",
        {"runs", "successes", "enclosures", "splits", "retired", "reference", "witness"},
    )
    runs, reference = _look(data["runs"]), data["reference"]
    if reference is not None:
        require_keys(reference, "reference", {"start", "enclosures", "first", "runs"})
        start, plan = _point(reference["start"], model), _plan(reference["enclosures"], model)
        reference = Reference(start, plan, _look(reference["first"]), _look(reference["runs"]))
    return Count(
        runs,
        count(data["successes"], runs, "successes"),
        _plan(data["enclosures"], model),
        _rows(data["splits"], 2, "splits"),
        _rows(data["retired"], 3, "retired boxes"),
        reference,
        _point(data["witness"] or [], model) or None,
    )


def _look(data: Any) -> int:
    if (runs := count(data, LOOKS[-1], "runs")) not in LOOKS:
        raise InputError(f"the method never takes a bound at {runs:,} runs")
    return runs


def _point(data: Any, model: Model) -> Point:
    return tuple(fraction(text, "start") for text in items(data, len(model.variables), "start"))


def _plan(data: Any, model: Model) -> Plan:
    if not (plan := items(data, 8, "enclosures")):
        raise InputError("a count needs an enclosure")
    return tuple(_settings(own, model) for own in plan)


def _rows(data: Any, length: int, what: str) -> tuple[Any, ...]:
    rows = [items(row, length, what) for row in items(data, 4 * MOST_SPLITS, what)]
    if any(len(row) != length for row in rows):
        raise InputError(f"each of the record's {what} needs {length} numbers")
    return tuple(tuple(count(entry, LOOKS[-1], what) for entry in row) for row in rows)


def _settings(data: Any, model: Model) -> Settings:
    require_keys(data, "setting of an enclosure", {field.name for field in fields(Settings)})
    flags = {key: value for key, value in data.items() if key not in ("spreads", "steps")}
    spreads = tuple(items(data["spreads"], model.dimension, "spreads"))
    usable = len(spreads) == model.dimension and all(type(own) is bool for own in flags.values())
    if not (usable and all(_is_finite(x) and 1e-141 < x < 1e141 for x in spreads)):
        raise InputError("an enclosure needs true or false for each flag, and a spread per state")
    if flags["margins"]:
        raise InputError("no bound may rest on plain floats")
    steps = count(data["steps"], LONGEST_RUN, "steps")
    return Settings(**flags, spreads=tuple(map(float, spreads)), steps=steps)


def repeated(stated: Record, run: Run, cluster: Cluster | None) -> Record:
    """The record with the counts that its draws give here, if those bear it out."""
    found = replace(stated, lower=None, upper=None, lower_bound=0.0, upper_bound=1.0)
    streams = Streams(found, run.poll, cluster)
    initial, cover, reference = streams.subjects.lower.initial, None, None
    if lower := stated.lower:
        cover, reference = _counted(streams, lower)
        lower = lower._replace(successes=cover.least, retired=tuple(cover.retired))
        found = found.with_lower(lower, lower_bound(cover, reference, streams.confidence))
    if upper := stated.upper:
        if upper.witness is None or not initial.holds(upper.witness):
            raise _rejected("its witness is not in the initial set")
        if initial.varies:
            shared = (
                lower and lower.reference and lower.reference[:2] == (upper.witness, upper.plan)
            )
            cover = reference if shared else None
        elif not lower or lower.plan != upper.plan:
            cover = None
        if cover is None or cover.runs > upper.runs:
            alone = streams.cover(streams.subjects.lower, upper.plan)
            cover = streams.witness(upper.witness, upper.plan) if initial.varies else alone
        cover.extend(upper.runs)
        possible = upper.runs - int(cover.failures[0])
        found = found.with_upper(upper._replace(successes=possible), streams.confidence)
    for side, sign in (("lower", 1), ("upper", -1)):
        claimed, counted = getattr(stated, side), getattr(found, side)
        if claimed and sign * claimed.successes > sign * counted.successes:
            raise _rejected(
                f"it counts {claimed.successes:,} successes for the {side} bound, "
                f"but its draws give {counted.successes:,}"
            )
        claim, bound = getattr(stated, f"{side}_bound"), getattr(found, f"{side}_bound")
        if sign * (claim - bound) > _SLACK:
            raise _rejected(f"it claims the {side} bound {claim}, but its draws give {bound}")
    return found


def _counted(streams: Streams, lower: Count) -> tuple[Cover, Cover | None]:
    """The boxes on their draws, and the reference on its own."""
    initial, own = streams.subjects.lower.initial, lower.reference
    if initial.wide and not all(settings.boxes for settings in lower.plan):
        raise _rejected("its runs are from single states, and the initial set has width")
    if own and (streams.record.samples or not initial.holds(own.start)):
        raise _rejected("its reference does not fit the problem")
    cover = streams.cover(streams.subjects.lower, lower.plan)
    _split(cover, lower.splits, initial.axes)
    retired = {leaf: runs for leaf, runs, _ in lower.retired}
    looks = {*retired.values(), lower.runs, *([own.first] if own else [])}
    if not (
        retired.keys() < {*cover.leaves.tolist()} and looks <= {*LOOKS} and max(looks) == lower.runs
    ):
        raise _rejected("its retired boxes or its reference do not fit its splits and its runs")
    for look in sorted(looks):
        cover.extend(look, skipping=False)
        cover.retire(leaf for leaf, runs in retired.items() if runs == look)
        if own and own.first == look:
            cover.reference = initial.corners_of(own.start), own.plan
    reference = own and streams.witness(own.start, own.plan)
    if own and reference:
        reference.extend(own.runs)
    return cover, reference


def _split(cover: Cover, splits: Sequence[tuple[int, int]], axes: list[int]) -> None:
    """As many at once as there are boxes for."""
    done = 0
    while done < len(splits):
        later = (k for k in range(done, len(splits)) if splits[k][0] >= len(cover.corners))
        group = splits[done : next(later, len(splits))]
        leaves, along = [box for box, _ in group], [axis for _, axis in group]
        fitting = {*leaves} <= cover.open.keys() and {*along} <= {*axes}
        if not (group and fitting and len({*leaves}) == len(leaves)):
            raise _rejected("its splits do not fit the initial set")
        cover.split(leaves, along)
        done += len(group)


def _rejected(why: str) -> CertificateError:
    return CertificateError(f"record rejected: {why}")
