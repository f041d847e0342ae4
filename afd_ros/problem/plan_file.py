"""Reads and writes plans as JSON, in format 1."""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from afd_ros.problem import size_limits
from afd_ros.problem.errors import InputError
from afd_ros.problem.files import read_text, write_atomically
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Feedback, Plan, Separation
from afd_ros.problem.weighted_sums import Sums

FORMAT = 1
_HUGE = 1e300  # JSON has no infinity
_REMEDY = "Make it again with `afd plan`."


def _rows(array: np.ndarray) -> Any:
    return np.clip(array, -_HUGE, _HUGE).tolist()


def _sides(bounds: np.ndarray) -> dict[str, Any]:
    return {"lower": _rows(bounds[0]), "upper": _rows(bounds[1])}


def _checksum(content: dict[str, Any]) -> str:
    # Numbers count by value, so a tool that rewrites 1.0 as 1 has not edited the plan.
    signed = {key: value for key, value in content.items() if key != "checksum"}
    by_value = json.loads(json.dumps(signed), parse_int=float)
    return hashlib.sha256(json.dumps(by_value, sort_keys=True).encode()).hexdigest()[:32]


def plan_to_json(plan: Plan) -> str:
    law = plan.feedback
    content = {
        "format": FORMAT,
        "times": _rows(plan.times),
        "inputs": _rows(plan.inputs),
        "feedback": law and {"gains": _rows(law.gains), "reference": _rows(law.reference)},
        "modes": {
            name: {
                **_sides(plan.boxes[i]),
                "start": _sides(plan.start.bounds[i]),
                "start_outputs": _sides(plan.start_boxes[i]),
                "tube": _sides(plan.tube[i]),
            }
            for i, name in enumerate(plan.modes)
        },
        "unseparated": plan.unseparated,
        "why_open": plan.why_open,
        "cells": None if plan.cells is None else plan.cells.tolist(),
        "separations": [
            {
                "modes": s.modes,
                "step": s.step,
                "output": s.output,
                "margin": min(s.margin, _HUGE),
                "boxes": None if s.boxes is None else [_sides(side) for side in s.boxes],
                "sums": s.sums
                and {
                    "weights": _rows(s.sums.weights),
                    "reference": _rows(s.sums.reference),
                    "ranges": [_sides(side) for side in s.sums.ranges],
                },
            }
            for s in plan.separations
        ],
        "clearance": plan.clearance if math.isfinite(plan.clearance) else None,
        "stop_certified": plan.stop_certified,
        "revision": plan.revision,
        "pause": plan.pause,
        "round": plan.round,
        **({} if plan.start.time is None else {"begins": plan.start.time}),
        "origin": plan.origin,
        **({} if plan.free_space is None else {"free_space": plan.free_space.as_data()}),
        "problem": plan.problem,
    }
    return json.dumps({**content, "checksum": _checksum(content)})


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Writes a plan file, whole or not at all."""
    write_atomically(Path(path), plan_to_json(plan) + "\n")


def load_plan(path: str | os.PathLike[str], problem: Problem) -> Plan:
    """Reads a plan file. Raises `InputError` if it was edited or made for another problem."""
    return plan_from_json(read_text(Path(path), size_limits.PLAN_BYTES), problem, str(path))


def plan_from_json(text: str, problem: Problem, source: str = "plan") -> Plan:
    """Reads a plan, if it is whole, unedited, made for `problem`, finite and within its limits."""
    try:
        content = json.loads(text)
        if content["format"] != FORMAT:
            raise InputError(f"is in format {content['format']!r}; this release reads {FORMAT}")
        if content["problem"] != problem.fingerprint:
            raise InputError(
                f"was made for another problem, or another version of {problem.source}"
            )
        plan = _build(content, problem)
        if content["checksum"] != _checksum(content):
            raise InputError("was edited after it was certified")
    except InputError as error:
        raise InputError(f"{source}: {error}. {_REMEDY}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{error.lineno}: not JSON ({error.msg}). {_REMEDY}") from None
    except KeyError as error:
        raise InputError(f"{source}: {error} is missing. {_REMEDY}") from None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{source}: is not laid out as a plan. {_REMEDY}") from None
    return plan


def _array(rows: Any, name: str, *shape: int) -> np.ndarray:
    """Returns `rows` as a finite array; -1 in `shape` stands for any size."""
    array = np.array(rows, dtype=float)
    if array.ndim != len(shape) or any(
        w not in (-1, n) for w, n in zip(shape, array.shape, strict=True)
    ):
        raise InputError(f"`{name}` has the wrong size")
    if not np.isfinite(array).all():
        raise InputError(f"`{name}` is not finite")
    return array


def _bounds(sides: list[Any], name: str, *shape: int) -> np.ndarray:
    bounds = _array([[side["lower"], side["upper"]] for side in sides], name, -1, 2, *shape)
    return np.where(np.abs(bounds) >= _HUGE, np.copysign(np.inf, bounds), bounds)


def _build(content: dict[str, Any], problem: Problem) -> Plan:
    times = _array(content["times"], "times", -1)
    steps, inputs, outputs = len(times), len(problem.inputs), len(problem.outputs)
    if not steps or not np.allclose(times, problem.period * np.arange(1, steps + 1), 0, 1e-9):
        raise InputError("`times` are not the problem's sample times")
    held = _array(content["inputs"], "inputs", steps, inputs)
    if (held < problem.input_limits[0]).any() or (held > problem.input_limits[1]).any():
        raise InputError("`inputs` are out of limits")
    feedback = None
    if (law := content["feedback"]) is not None:
        feedback = Feedback(
            _array(law["gains"], "gains", steps, inputs, outputs),
            _array(law["reference"], "reference", steps, outputs),
        )
    names = tuple(name for name in problem.modes if name in content["modes"])
    if content["round"]:  # a check-up's may be for unseen faults too, or for two at once
        names = tuple(filter(problem.has_mode, content["modes"]))
    if not names or len(names) != len(content["modes"]):
        raise InputError("`modes` are not the problem's")
    modes = [content["modes"][name] for name in names]
    pause = float(_array(content["pause"], "pause"))
    if pause < 0:
        raise InputError("`pause` is negative")
    begins = float(_array(content["begins"], "begins")) if "begins" in content else None
    start = Belief(names, _bounds([mode["start"] for mode in modes], "start", -1), begins)
    cells = content.get("cells")
    if cells is not None:
        cells = _array(cells, "cells", *start.bounds[:, 0].shape)
        if (cells < 1).any() or (cells % 1).any() or cells.prod(1).max() > size_limits.CELLS:
            raise InputError("`cells` are out of range")
    return Plan(
        problem=problem.fingerprint,
        times=times,
        inputs=held,
        feedback=feedback,
        start=start,
        start_boxes=_bounds([mode["start_outputs"] for mode in modes], "start_outputs", outputs),
        boxes=_bounds(modes, "modes", steps, outputs),
        tube=_bounds([mode["tube"] for mode in modes], "tube", -1, len(problem.safety.position)),
        separations=tuple(_separation(s, names, steps, outputs) for s in content["separations"]),
        unseparated=tuple((first, second) for first, second in content["unseparated"]),
        clearance=math.inf if content["clearance"] is None else float(content["clearance"]),
        pause=pause,
        round=int(content["round"]),
        origin=Pose(*_array(content["origin"], "origin", 3).tolist()),
        stop_certified=content.get("stop_certified") is True,
        revision=int(content.get("revision", 1)),
        cells=None if cells is None else cells.astype(int),
        why_open=tuple(map(str, content.get("why_open", ()))),
        free_space=FreeSpace.from_data(content["free_space"]) if "free_space" in content else None,
    )


def _separation(item: dict[str, Any], names: tuple[str, ...], steps: int, size: int) -> Separation:
    (first, second), step = item["modes"], int(item["step"])
    if first not in names or second not in names or not 0 <= step < steps:
        raise InputError("`separations` do not match its modes and steps")
    boxes = None
    if item["boxes"] is not None:
        mine, theirs = item["boxes"]
        boxes = _bounds([mine, theirs], "separations", step + 1, size)
    sums = item.get("sums")
    if sums is not None:
        weights = _array(sums["weights"], "sums", -1, step + 1, size)
        mine, theirs = (_bounds([side], "sums", -1, len(weights))[0] for side in sums["ranges"])
        sums = Sums(weights, _array(sums["reference"], "sums", step + 1, size), (mine, theirs))
    output, margin = str(item["output"]), float(item["margin"])
    return Separation((first, second), step, output, margin, boxes, sums)
