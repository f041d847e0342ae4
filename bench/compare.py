"""Speed as ratios to the baseline, all in one run. It takes about ten minutes."""

import argparse
import tempfile
from pathlib import Path

from afd_ros.problem.loader import shipped_problems
from common import measured, print_markdown

HERE = Path(__file__).parent


def compare(name: str, baseline: Path, cache: Path) -> dict[str, object]:
    theirs = measured(baseline, shipped_problems()[name])
    cold = measured(HERE / "start.py", "first", name, cache=cache)
    bench = "-m", "afd_ros.cli", "bench", name, "--json"
    ours, budgeted = measured(*bench, cache=cache), measured(*bench, "--budget", 50, cache=cache)
    again, imports = (
        measured(HERE / "start.py", kind, name, cache=cache) for kind in ("ready", "imports")
    )
    feedback = (
        measured(*bench, "--feedback", cache=cache)["median_ms"] if name == "unicycle" else None
    )
    return {
        "Baseline, median (ms)": theirs["median_ms"],
        "Certified plan, median (ms)": ours["median_ms"],
        "**Times faster**": theirs["median_ms"] / ours["median_ms"],
        "Seeds that separate every pair": f"{ours['separated']}/{ours['runs']}",
        "95th percentile over median": ours["p95_ms"] / ours["median_ms"],
        "One certificate (ms)": ours["certify_ms"],
        "Median over one certificate": ours["median_ms"] / ours["certify_ms"],
        "Length of that first plan (s)": ours["test_seconds"],
        "Length with a 50 ms budget (s)": budgeted["test_seconds"],
        "Feedback plan over open-loop plan": feedback / ours["median_ms"] if feedback else "",
        "Baseline's compile (s)": theirs["compile_s"],
        "Cold start to the first plan (s)": cold["after_imports"],
        "**Times sooner**": theirs["compile_s"] / cold["after_imports"],
        "The same, counting our imports": theirs["compile_s"] / cold["seconds"],
        "Second start over importing JAX and immrax": again["seconds"] / imports["seconds"],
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
