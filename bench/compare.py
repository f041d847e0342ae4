"""Speed as ratios to the baseline, all in one run. Most of its time is the baseline compiling."""

import argparse
import tempfile
from pathlib import Path

from afd_ros.problem.loader import shipped_problems
from common import measured, print_markdown

HERE = Path(__file__).parent


def compare(name: str, baseline: Path, cache: Path) -> dict[str, object]:
    cold = measured(HERE / "start.py", name, cache=cache)
    # Back to back, because a shared computer's speed drifts.
    theirs = measured(baseline, shipped_problems()[name])
    ours = measured("-m", "afd_ros.cli", "bench", name, "--json", cache=cache)
    return {
        "Baseline (ms)": theirs["median_ms"],
        "Certified plan (ms)": ours["median_ms"],
        "**Times faster**": theirs["median_ms"] / ours["median_ms"],
        "Seeds that separate every pair": f"{ours['separated']}/{ours['runs']}",
        "Baseline's compilation (s)": theirs["compile_s"],
        "First plan with an empty cache (s)": cold["seconds"],
        "**Times sooner**": theirs["compile_s"] / cold["seconds"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["unicycle", "go2", "quadrotor", "admire"])
    parser.add_argument(
        "--baseline", type=Path, default=HERE / "baseline.py", help="another script of its kind"
    )
    arguments, columns = parser.parse_args(), []
    for name in arguments.problems:
        with tempfile.TemporaryDirectory() as cache:
            columns.append(compare(name, arguments.baseline, Path(cache)))
    print_markdown(
        ["", *arguments.problems], ([row, *(c[row] for c in columns)] for row in columns[0])
    )


if __name__ == "__main__":
    main()
