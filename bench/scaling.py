"""Compile time, solve time and memory, up to 100 states, 100 modes and 100 steps."""

import importlib
import itertools
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from common import measured, memory_mb, print_markdown

USUAL = {"states": 4, "modes": 4, "steps": 10}
SIZES = (10, 25, 50, 100)


def chain(states: int, modes: int, steps: int) -> str:
    """A row of coupled cells, pushed at one end. The modes differ in a drift so slight that they
    separate only near the horizon's end, so every plan is about `steps` long."""
    names = [f"x{i}" for i in range(states)]
    rows = {x: f"0.5 * sin({before}) - {x}" for before, x in itertools.pairwise(names)}
    drift = 0.02 / (0.1 * 0.91 * steps)
    return json.dumps(
        {
            "format": 1,
            "states": {name: [-0.005, 0.005] for name in names},
            "inputs": {"u": [-1, 1]},
            "parameters": {"drift": 0},
            "dynamics": {"x0": "drift * u", **rows},
            "outputs": {
                "first": {"value": "x0", "noise": 0.005},
                "last": {"value": names[-1], "noise": 0.005},
            },
            "modes": {
                f"m{i}" if i else "nominal": {"parameters": {"drift": i * drift}}
                for i in range(modes)
            },
            "safety": {"limits": {"x1": [-5, 5]}},
            "horizon": {"period": 0.1, "steps": steps},
        }
    )


def one(size: dict[str, int]) -> dict[str, float]:
    from afd_ros import Planner
    from afd_ros.problem.loader import parse_problem

    # Not timed. Importing immrax starts XLA, so the engine must have set that up.
    for module in ("afd_ros.engines.general.search.planner", "immrax"):
        importlib.import_module(module)

    began = time.perf_counter()
    planner = Planner(parse_problem(chain(**size)), method="uninformed")
    planner.prepare()
    compiled, seconds = time.perf_counter() - began, []
    for seed in range(9):
        began = time.perf_counter()
        plan = planner.plan(seed=seed, shorten=False)
        seconds.append(time.perf_counter() - began)
        assert not plan.unseparated
        assert len(plan.times) >= 0.9 * size["steps"]
    return {"compile": compiled, "solve": 1e3 * statistics.median(seconds), "memory": memory_mb()}


def rows() -> Iterator[list[float]]:
    for change in ({}, *({kind: n} for kind in USUAL for n in SIZES if n != USUAL[kind])):
        size = {**USUAL, **change}
        with tempfile.TemporaryDirectory() as cache:
            yield [
                *size.values(),
                *measured(__file__, json.dumps(size), cache=Path(cache)).values(),
            ]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(one(json.loads(sys.argv[1]))))
    else:
        print_markdown(
            ["States", "Modes", "Steps", "Compile (s)", "Solve (ms)", "Peak memory (MB)"], rows()
        )
