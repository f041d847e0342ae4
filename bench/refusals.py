"""The time and memory that it takes to refuse input past the limits, each in a fresh process."""

import contextlib
import io
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from common import measured, memory_mb, print_markdown
from support.oversized_files import PAST_THE_LIMITS, file_with


def run(words: list[str]) -> None:
    began = time.perf_counter()
    from afd_ros.cli.main import main

    with contextlib.redirect_stdout(io.StringIO()):
        status = main(words)
    seconds = time.perf_counter() - began
    print(json.dumps({"status": status, "seconds": seconds, "memory": memory_mb()}))


def commands(folder: Path) -> Iterator[tuple[str, list[object]]]:
    problem, hostile = folder / "ordinary.yaml", folder / "hostile"
    problem.write_text(file_with())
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
