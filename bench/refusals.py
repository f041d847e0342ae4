"""The time and memory that it takes to refuse input past the limits, each in a fresh process."""

import contextlib
import io
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import measured, memory_mb, print_markdown

ORDINARY: dict[str, Any] = {
    "format": 1,
    "states": {"x": [-0.01, 0.01]},
    "inputs": {"v": [-1, 1]},
    "dynamics": {"x": "v"},
    "outputs": {"seen": {"value": "x", "noise": 0.01}},
    "modes": {"nominal": {}},
    "horizon": {"period": 0.5, "steps": 4},
}


def _with(**sections: Any) -> str:
    return json.dumps({**ORDINARY, **sections})


def _aliases(levels: int) -> str:
    lines = (f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]" for i in range(1, levels))
    return "a0: &a0 [x]\n" + "\n".join(lines)


def _long_sum(seed: int) -> str:
    return "+".join(f"{seed}.{k}*x" for k in range(2400))


# A problem file, and what its refusal must say.
PAST_THE_LIMITS = {
    "9**9**9**9": (_with(dynamics={"x": "9**9**9**9"}), "not a finite number"),
    "brackets": (_with(dynamics={"x": "(" * 2000 + "v" + ")" * 2000}), "nests more"),
    "signs": (_with(dynamics={"x": "-" * 5000 + "v"}), "nests more"),
    "terms in one": (_with(dynamics={"x": "v" + "+v" * 50_000}), "more than 10000 terms"),
    "terms in all": (_with(define={f"d{i}": _long_sum(i) for i in range(15)}), "100000 terms"),
    "YAML nesting": ("safety: " + "[" * 100_000, "nests more"),
    "YAML values": (_with(safety=[0] * 100_000), "aliases included"),
    "aliases": (_aliases(12), "aliases included"),
    "an alias of itself": ("a: &a [*a]", "alias"),
    "steps": (_with(horizon={"period": 1, "steps": 1e9}), "from 1 to 1000"),
    "modes": (_with(modes={f"m{i}": {} for i in range(20_000)}), "to 256 entries"),
    "states": (_with(states={f"x{i}": 0 for i in range(20_000)}), "to 1000 entries"),
    "file size": (_with() + "#" * 600_000, "larger than the limit"),
}


def run(words: list[str]) -> None:
    began = time.perf_counter()
    from afd_ros.cli.main import main

    with contextlib.redirect_stdout(io.StringIO()):
        status = main(words)
    seconds = time.perf_counter() - began
    print(json.dumps({"status": status, "seconds": seconds, "memory": memory_mb()}))


def commands(folder: Path) -> Iterator[tuple[str, list[object]]]:
    problem, hostile = folder / "ordinary.yaml", folder / "hostile"
    problem.write_text(_with())
    yield "", ["check", problem]
    for name, (text, _) in PAST_THE_LIMITS.items():
        hostile.write_text(text)
        yield name, ["check", hostile]
    with hostile.open("w") as file:
        file.truncate(1 << 30)
    yield "a plan of 1 GiB", ["verify", problem, hostile]
    yield "a CSV line of 1 GiB", ["replay", problem, hostile]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        found = {name: measured(__file__, *words) for name, words in commands(Path(folder))}
    usual = found.pop("")
    print(f"Checking an ordinary file: {usual['seconds']:.2f} s, {usual['memory']:.0f} MB.\n")
    print_markdown(
        ["Past the limit", "Seconds", "Times the ordinary", "Memory, times the ordinary"],
        (
            [name, f["seconds"], f["seconds"] / usual["seconds"], f["memory"] / usual["memory"]]
            for name, f in found.items()
        ),
    )
    return int(any(figures["status"] != 2 for figures in found.values()))


if __name__ == "__main__":
    raise SystemExit(run(sys.argv[1:]) if sys.argv[1:] else main())
