"""The real nodes as processes, and an operator's view of them. For the soak and the tests."""

import contextlib
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from afd_ros import load_problem, msg
from afd_ros.action import Diagnose
from afd_ros.hardware.stamps import from_stamp
from afd_ros.nodes.launching.client import Client
from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.nodes.launching.description import describe
from afd_ros.nodes.launching.processes import Processes
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER
from afd_ros.srv import ResetPlant

START_TIMEOUT = 180.0


@contextlib.contextmanager
def running(*words: object) -> Iterator["subprocess.Popen[str]"]:
    """`afd` with these words, as a process."""
    command = [sys.executable, "-m", "afd_ros.cli", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


class Rig(contextlib.ExitStack):
    """`arguments` are launch arguments, and `parameters` go to single nodes, by role."""

    def __init__(
        self,
        problem: object,
        setup: str = "simulation",
        parameters: Mapping[str, Mapping[str, Any]] | None = None,
        without: tuple[str, ...] = ("visualizer",),
        **arguments: object,
    ) -> None:
        super().__init__()
        self.problem = load_problem(str(problem)).live()
        self._paced = not (self.problem.timing.ideal or arguments.get("use_sim_time"))
        confine(claim_domain(self))
        self.processes = self.enter_context(Processes())
        given = {name: str(value) for name, value in {"problem": problem, **arguments}.items()}
        self.specs = {spec.role: spec for spec in describe(setup, given)}
        for role, spec in self.specs.items():
            spec.parameters.update((parameters or {}).get(role, {}))
            if role not in without:
                self.processes.start(spec)
        self.client = self.enter_context(Client(self.problem))
        self.node = self.client.node
        self._reset = self.node.create_client(ResetPlant, "afd_simulator/reset")
        self.truth = self.listen(msg.Vector, "afd_simulator/truth")

    def listen(self, kind: Any, topic: str, qos: Any = ANY_PUBLISHER) -> list[Any]:
        heard: list[Any] = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def until(self, condition: Any, timeout: float = 15.0) -> None:
        if not self.client.spin_until(condition, timeout):
            logs = "".join(
                f"\n--- {r}\n{self.processes.log(r)[-1500:]}" for r in self.processes.running
            )
            raise TimeoutError(f"{self.client.not_ready(self.processes.running)}{logs}")

    def pass_time(self, seconds: float) -> None:
        self.client.spin_until(lambda: False, seconds)

    def ready(self) -> None:
        self.client.statuses.clear()
        self.until(lambda: not self.client.not_ready(self.processes.running), START_TIMEOUT)

    def restart(self, role: str) -> None:
        self.processes.running[role].kill()
        self.processes.running[role].wait()
        self.processes.start(self.specs[role])

    def reset(self, mode: str, seed: int = 0) -> None:
        """Once the robot is at rest, puts it back at its start in `mode`."""
        self.ready()
        self.until(self._reset.service_is_ready)
        answer = self._reset.call_async(ResetPlant.Request(mode=mode, seed=seed))
        if not self.client.wait_for(answer, 5).success:
            raise ValueError(answer.result().message)
        since = self.node.get_clock().now().nanoseconds
        self.truth.clear()
        # The pruner must have heard the new pose before it takes the start.
        self.until(
            lambda: (
                sum(not self._paced or from_stamp(t.header.stamp) > since for t in self.truth) > 5
            )
        )

    def send(self, **goal: Any) -> Any:
        return self.client.send(Diagnose.Goal(**goal))

    def result(self, goal: Any) -> Any:
        answer = goal.get_result_async()
        self.until(answer.done, 60)
        return answer.result().result

    def diagnose(self, mode: str, seed: int = 0) -> Any:
        self.reset(mode, seed)
        return self.result(self.send(seed=seed))


def tutorial_commands(step):
    """Returns the words of each `afd` command for a robot, in one step of the tutorial."""
    page = (Path(__file__).resolve().parents[2] / "docs/tutorial.md").read_text()
    script = "".join(re.findall(r"```bash\n(.*?)```", page.split("\n## ")[step], re.DOTALL))
    lines = script.replace("\\\n", "").replace("&", "").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("afd ")]
