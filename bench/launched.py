"""An owner's path through the real `ros2 launch`, on the robots of ../shared/physics.

Each robot drives a baseline, and is then tested healthy and damaged. It needs `ros2`, and takes
about five minutes a robot. The status is 1 if a verdict is wrong.
"""

import argparse
import contextlib
import json
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from afd_ros.nodes.launching.dds import claim_domain, confine


class Robot(NamedTuple):
    setup: str
    baseline: str
    fault: tuple[str, float]
    mode: str


ROBOTS = {
    "wheeled": Robot(
        "diffdrive",
        "length:=4 width:=4 radius:=0.11 track:=0.16 speed:=0.15 imu_topic:=imu",
        ("radius", 0.95),
        "left_wheel_scale_low",
    ),
    "legged": Robot("go2", "length:=8 width:=8 radius:=0.4", ("turning", 0.8), "weak_turning"),
    "jointed": Robot(
        "go2", "length:=8 width:=8 radius:=0.4", ("weak:RR_thigh", 0.9), "weak_RR_thigh"
    ),
}


@contextlib.contextmanager
def started(*words: object) -> Iterator["subprocess.Popen[bytes]"]:
    def heed_sigint() -> None:  # a shell's background job inherits it as ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([*map(str, words)], stdout=sys.stderr, preexec_fn=heed_sigint) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)


def walk(kind: str, folder: Path) -> bool:
    """Whether every verdict was right."""
    robot, file, right = ROBOTS[kind], folder / f"{kind}.yaml", True
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        domain = claim_domain(stack)
        link = ["go2_interface:=lo", f"go2_domain:={domain}"] * (robot.setup == "go2")
        body = sys.executable, Path(__file__).with_name("physics_robots.py"), kind
        launch = "ros2", "launch", "afd_ros"
        given = f"like:={robot.setup}", *robot.baseline.split(), f"output:={file}", *link
        with (
            started(*body, "none", 1, domain),
            started(*launch, "baseline.launch.py", *given) as baseline,
        ):
            goal = "/diagnose", "afd_ros/action/Diagnose", "{}"
            for _ in range(50):  # a goal is turned down until the nodes are ready
                done = subprocess.run(["ros2", "action", "send_goal", *goal], capture_output=True)
                if b"not_ready" not in done.stdout:
                    break
            if not file.exists():
                raise SystemExit((done.stdout + done.stderr).decode()[:2000])
            baseline.wait(30)
        for fault, mode in ((("none", 1), "nominal"), (robot.fault, robot.mode)):
            with (
                started(*body, *fault, domain),
                started(*launch, f"{robot.setup}.launch.py", f"problem:={file}", *link),
            ):
                test = ["afd", "test", str(file), "--json", "--wait", "60"]
                verdict = json.loads(subprocess.run(test, stdout=subprocess.PIPE).stdout)
            said = verdict["consistent"] or verdict
            print(kind, *fault, said, verdict.get("sizes", {}).get(mode, ""), flush=True)
            right &= verdict["consistent"] == [mode]
    return right


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robots", nargs="*", default=list(ROBOTS))
    parser.add_argument("--keep", type=Path, help="a folder for the files and the bags")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        results = [walk(kind, given.keep or Path(scratch)) for kind in given.robots]
    sys.exit(not all(results))
