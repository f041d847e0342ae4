"""Reads and sets the parameters of nodes that are already running."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter

from afd_ros.nodes.launching.client_node import own_node

_ANSWER = 2.0  # seconds. A first answer can be lost while DDS is still matching, so it asks again.


class Remote(contextlib.ExitStack):
    """Talks to running nodes' parameter services.

    Use it in a `with`. Names are relative to `namespace`.
    """

    def __init__(self, namespace: str) -> None:
        super().__init__()
        self._node, self._executor = own_node(self, "afd_remote", namespace)

    def nodes(self) -> list[str]:
        """Returns the full names of all that have been discovered so far, in any namespace."""
        found = self._node.get_node_names_and_namespaces()
        return sorted(f"{namespace.rstrip('/')}/{name}" for name, namespace in found)

    def text(self, node: str, name: str, timeout: float) -> str | None:
        """Returns a node's text parameter, or None if the node does not answer."""
        request = GetParameters.Request(names=[name])
        answer = self._call(GetParameters, f"{node}/get_parameters", request, timeout)
        return answer.values[0].string_value if answer and answer.values else None

    def set_text(self, node: str, name: str, text: str, timeout: float) -> str | None:
        """Sets a text parameter.

        Returns why the node refused, "" if it did not, or None if it does not answer.
        """
        request = SetParameters.Request(parameters=[Parameter(name, value=text).to_parameter_msg()])
        if (
            answer := self._call(SetParameters, f"{node}/set_parameters", request, timeout)
        ) is None:
            return None
        return "" if answer.results[0].successful else answer.results[0].reason or "it refused."

    def spin_until(self, condition: Callable[[], bool], timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        while not condition() and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.02)
        return condition()

    def _call(self, kind: Any, service: str, request: Any, timeout: float) -> Any:
        client, deadline = self._node.create_client(kind, service), time.monotonic() + timeout
        while self.spin_until(client.service_is_ready, deadline - time.monotonic()):
            future = client.call_async(request)
            if self.spin_until(future.done, _ANSWER):
                return future.result()
            if time.monotonic() > deadline:
                break
        return None
