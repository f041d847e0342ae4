"""Starts the described nodes as plain processes on this computer alone, without `ros2 launch`."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from afd_ros.nodes.description import PARENT_VARIABLE, NodeSpec

_DOMAINS = range(20, 100)  # clear of the low numbers that robots use, and of the ephemeral ports
# Settings that would carry DDS beyond loopback whatever the discovery range.
_WIDENING = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS2_EASY_MODE",
    "ROS_LOCALHOST_ONLY",
    "CYCLONEDDS_URI",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
)


def claim_domain(stack: contextlib.ExitStack) -> int:
    """A domain that nothing on this computer uses, held until `stack` closes."""
    for domain in _DOMAINS:
        ports = 7400 + 250 * domain  # by the DDS standard
        with contextlib.ExitStack() as probes, contextlib.suppress(OSError):
            for port in range(ports + 10, ports + 50):
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", port))
            probes.enter_context(socket.socket()).bind(("127.0.0.1", ports))
            stack.push(probes.pop_all())
            return domain
    raise OSError("every DDS domain is in use. Name one with --domain.")


def confine(domain: int) -> None:
    """Has this process and its children look for peers on loopback only, in `domain`."""
    for name in _WIDENING:
        os.environ.pop(name, None)
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(domain))


class Processes(contextlib.ExitStack):
    """Use it in a `with`. Each node's output goes to a file, which `log` reads."""

    def __init__(self, namespace: str = "") -> None:
        super().__init__()
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="afd_ros_")))
        self._namespace = "/" + namespace.strip("/")
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self.callback(self.stop)

    def start(self, spec: NodeSpec, prefix: tuple[str, ...] = ()) -> None:
        own = self._folder / f"{spec.role}.yaml"
        own.write_text(
            json.dumps(
                {f"/**/afd_{spec.role}": {"ros__parameters": spec.parameters}}, ensure_ascii=False
            )
        )
        files = [word for path in (*spec.files, own) for word in ("--params-file", str(path))]
        arguments = [
            "--ros-args",
            "-r",
            f"__ns:={self._namespace}",
            "--disable-external-lib-logs",
            *files,
        ]
        with (self._folder / f"{spec.role}.log").open("ab") as log:
            self.running[spec.role] = subprocess.Popen(
                [*prefix, sys.executable, "-P", "-m", f"afd_ros.nodes.{spec.role}", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                env={**os.environ, PARENT_VARIABLE: str(os.getpid())},
            )

    def log(self, role: str) -> str:
        return (self._folder / f"{role}.log").read_text(errors="replace")

    def stop(self) -> None:
        for process in self.running.values():
            process.send_signal(signal.SIGTERM)
            process.send_signal(signal.SIGCONT)
        for process in self.running.values():
            try:
                process.wait(timeout=10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
