"""Chooses the domain, the transports and the sockets' buffers that DDS uses."""

import contextlib
import os
import socket
from pathlib import Path

from afd_ros.problem.loader import config_folder

_DOMAINS = range(20, 100)  # clear of the low numbers that robots use, and of the ephemeral ports
_RECEIVE_BUFFER = 2**21  # bytes, of which Linux grants up to net.core.rmem_max
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_PROFILES_IN_FOLDER = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"
# Settings that can carry DDS beyond loopback whatever the discovery range.
_OTHER_PEERS = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE", *_PROFILE_VARIABLES)
_WIDENING = (*_OTHER_PEERS, _TRANSPORTS, "ROS_SUPER_CLIENT", "ROS_LOCALHOST_ONLY", "CYCLONEDDS_URI")


def claim_domain(stack: contextlib.ExitStack) -> int:
    """Returns a domain that nothing on this computer uses, and holds it until `stack` closes."""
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
    os.environ.update({_RANGE: "LOCALHOST", "ROS_DOMAIN_ID": str(domain)})


def avoid_shared_memory(middleware: str) -> None:
    """Keeps Fast DDS off shared memory.

    In Fast DDS's shared memory, a peer that freezes or dies can block a publisher for seconds, and
    with it the zero that stops the robot. Call this before the process's first node.
    """
    if not middleware.startswith("rmw_fastrtps"):
        return
    customised = any(
        [*map(os.environ.get, _OTHER_PEERS), *map(os.path.exists, _PROFILES_IN_FOLDER)]
    )
    if os.environ.get(_RANGE) != "LOCALHOST" or customised:
        os.environ.setdefault(_TRANSPORTS, "UDPv4")
        return
    # For this range ROS turns shared memory on whatever else is set, so a profile stands in for it.
    # Fast DDS 3 has a new name for that variable, and ROS then warns of the old one.
    names = _PROFILE_VARIABLES[1:] if _is_mapped("/libfastdds") else _PROFILE_VARIABLES
    os.environ.update(dict.fromkeys(names, str(config_folder() / "localhost.xml")))
    # Should the profile not load, there is then no transport at all, and not a wider one.
    os.environ.update({_RANGE: "SYSTEM_DEFAULT", _TRANSPORTS: "NONE"})


def keep_to_the_range(middleware: str) -> None:
    """Has a ROS that knows no discovery range, as Humble, keep to LOCALHOST all the same.

    Its own setting for that turns shared memory on, so it serves only where the profile cannot.
    """
    if os.environ.get(_RANGE) != "LOCALHOST":
        return
    avoid_shared_memory(middleware)  # which resets the range if the profile takes its place
    if os.environ[_RANGE] == "LOCALHOST":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def see_the_whole_graph() -> None:
    """Under a discovery server, has this process's first node learn of every other.

    A plain client hears only of those that match its own topics. The bridge would then wait for
    ever, since it looks at the base's subscription before it chooses which Twist to advertise.
    """
    if os.environ.get("ROS_DISCOVERY_SERVER"):
        os.environ.setdefault("ROS_SUPER_CLIENT", "True")


def widen_receive_buffers() -> None:
    """Lets this process's UDP sockets hold a whole plan. Call it after making a node.

    A plan can be twice Linux's usual buffer. On a busy core its end is then dropped, with the
    heartbeats behind it, and DDS may send them again only seconds later. Humble's has no setting
    for this but a whole profile, which would replace the owner's.
    """
    for name in os.listdir("/proc/self/fd") if os.path.isdir("/proc/self/fd") else ():
        with contextlib.suppress(OSError):  # most are no sockets
            found = socket.socket(fileno=int(name))
            try:
                size = socket.SOL_SOCKET, socket.SO_RCVBUF
                if found.type == socket.SOCK_DGRAM and found.getsockopt(*size) < _RECEIVE_BUFFER:
                    found.setsockopt(*size, _RECEIVE_BUFFER)
            finally:
                found.detach()


def stamps_arrival(middleware: str) -> bool:
    """Says whether `received_timestamp` is known to be when a message arrived.

    In rmw_cyclonedds it is when the message was taken, and in rmw_zenoh it depends on the version.
    """
    return middleware.startswith("rmw_fastrtps")


def uses_shared_memory() -> bool:
    return _is_mapped("/dev/shm/fast")


def _is_mapped(name: str) -> bool:
    with contextlib.suppress(OSError):
        return name.encode() in Path("/proc/self/maps").read_bytes()
    return False
