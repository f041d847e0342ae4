"""Replays a six-minute and a one-hour bag, each with commands and odometry at 100 Hz."""

import json
import math
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from common import measured, memory_mb, print_markdown
from support.bags import Row, write_bag

RATE, DELAY_TICKS, GAIN = 100, 10, 0.92


def healthy_turtlebot3(seconds: int) -> Iterator[Row]:
    """Exact arcs under a command that changes on every tick, as a controller's does."""
    rng, place, yaw = np.random.default_rng(0), 0j, 0.0

    def command(tick: int) -> list[float]:
        return [0.15 * math.sin(tick / 700), 0.6 * math.sin(tick / 230)] if tick > 0 else [0.0, 0.0]

    for tick in range(seconds * RATE):
        yield tick / RATE, command(tick), None
        yield (
            tick / RATE,
            None,
            np.add([place.real, place.imag, yaw], rng.uniform(-0.01, 0.01, 3)).tolist(),
        )
        forward, turn = (GAIN * speed / RATE for speed in command(tick - DELAY_TICKS))
        place += forward * np.sinc(turn / math.tau) * np.exp(1j * (yaw + turn / 2))
        yaw += turn


def replay(words: list[str]) -> None:
    from afd_ros.cli.main import main

    began = time.perf_counter()
    assert main(["replay", "turtlebot3", "--expect", "nominal", *words]) == 0
    print(json.dumps({"seconds": time.perf_counter() - began, "memory": memory_mb()}))


def rows(folder: Path) -> Iterator[list[object]]:
    bags = {
        seconds: write_bag(folder / str(seconds), healthy_turtlebot3(seconds))
        for seconds in (360, 3600)
    }
    for flags in ([], ["--monitor"]):
        measured(__file__, bags[360], *flags)  # fills the compilation cache
        short, long = (measured(__file__, bag, *flags) for bag in bags.values())
        yield [
            " ".join(["afd replay", *flags]),
            3600 / long["seconds"],
            short["memory"],
            long["memory"] / short["memory"],
        ]


if __name__ == "__main__":
    if sys.argv[1:]:
        replay(sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            headings = [
                "Command",
                "One hour, times real time",
                "Six minutes (MB)",
                "One hour's memory over that",
            ]
            print_markdown(headings, rows(Path(scratch)))
