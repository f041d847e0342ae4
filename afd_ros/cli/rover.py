"""`afd rover` and `afd damage`."""

import signal
import sys
import time
from argparse import Namespace

from afd_ros.cli.live import as_text, checked_namespace, domain
from afd_ros.cli.main import FAILED
from afd_ros.nodes.launching.baseline_description import ROVER, describe_rover
from afd_ros.nodes.launching.processes import Processes
from afd_ros.problem.errors import InputError
from afd_ros.simulation.rover_faults import parse_faults
from afd_ros.views.terminal import say

_FINDING = 15.0  # seconds


def rover(arguments: Namespace) -> int:
    namespace, faults = checked_namespace(arguments.namespace), " ".join(arguments.faults)
    parse_faults(faults)
    given = {**as_text(arguments, ROVER), "faults": faults}
    given |= {name: "true" * getattr(arguments, name) for name in ("mocap", "visitor")}
    (spec,) = describe_rover(given)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with Processes(namespace) as processes:
        processes.start(spec)
        node = processes.running[spec.role]
        while node.poll() is None and "Ready." not in processes.log(spec.role):
            time.sleep(0.1)
        if node.poll() is None:
            say(f"The rover is up in namespace {namespace} and {domain()}. Ctrl-C ends it.")
        status, log = node.wait(), processes.log(spec.role).strip()[-2000:]
    if status == 2:
        raise InputError(log.rpartition("error: ")[2])
    if status:
        print(f"error: the rover exited with {status}.\n{log}", file=sys.stderr)
    return FAILED if status else 0


def damage(arguments: Namespace) -> None:
    namespace, text = checked_namespace(arguments.namespace), " ".join(arguments.faults)
    from afd_ros.nodes.launching.remote_parameters import Remote

    faults = parse_faults(text)
    with Remote(namespace) as remote:
        why = remote.set_text("afd_rover", "faults", text, _FINDING)
    if why is None:
        raise InputError(
            f"no rover is running in namespace {namespace} and {domain()}. Run `afd rover`."
        )
    if why:
        raise InputError(why)
    listed = ", ".join(f"{name} ({size:g})" for name, size in faults.items())
    print(f"The rover now has {listed or 'no fault'}.")
