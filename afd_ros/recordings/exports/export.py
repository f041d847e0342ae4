"""Wraps a file of exported topics, with what `Bag` asks of a storage file."""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from types import ModuleType

from afd_ros.problem.errors import counted
from afd_ros.recordings.bags.salvage import Topic
from afd_ros.recordings.exports import plotjuggler, ros2_echo, rostopic
from afd_ros.recordings.exports.csv_headers import topic_name
from afd_ros.recordings.exports.messages import UNTYPED, Row, type_of


def exporter_of(path: Path) -> ModuleType | None:
    """Returns the module for the tool that wrote it. Each has `recognises` and `rows`."""
    tools = rostopic, plotjuggler, ros2_echo
    return next((tool for tool in tools if tool.recognises(path)), None)


class Export:
    def __init__(self, path: Path, tool: ModuleType) -> None:
        self._path, self._tool, self._name = path, tool, topic_name(path)
        skipped, starts = Counter[str](), dict[str, int]()
        types: dict[str, str] = {}
        for row in tool.rows(path, self._name, skipped):
            starts.setdefault(row.topic, row.arrival)
            if types.get(row.topic, UNTYPED) == UNTYPED:
                types[row.topic] = type_of(row.fields)
        self._topics = {name: Topic(name, kind, "") for name, kind in types.items()}
        self.topics = set(self._topics.values())
        self.start = min(starts.values(), default=None)
        self.notes = [
            f"skipped {counted(n, 'line')} of {path.name} {why}" for why, n in skipped.items()
        ]
        if tool is ros2_echo and not ros2_echo.has_arrivals(path):
            self.notes.append(f"{path.name} has only stamps, which must be on the others' clock")

    def records(self, names: Collection[str]) -> Iterator[tuple[Topic, int, Row]]:
        if any(name in self._topics for name in names):
            for row in self._tool.rows(self._path, self._name, Counter()):
                if row.topic in names:
                    yield self._topics[row.topic], row.arrival, row
