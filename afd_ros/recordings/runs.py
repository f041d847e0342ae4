"""Opens any recording."""

from collections.abc import Iterator
from pathlib import Path

from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.recordings.bag import Bag, is_bag
from afd_ros.recordings.driving import read_driving
from afd_ros.recordings.recorded import holds_tests, read_tests
from afd_ros.recordings.stream import Run, Selection
from afd_ros.recordings.table import read_table


def read_runs(
    path: Path, problem: Problem, selection: Selection, raw: bool = False
) -> Iterator[Run]:
    """With `raw`, or with a topic selected, a bag's own topics are read even if it holds tests."""
    try:
        if not is_bag(path):
            yield from read_table(path, problem, selection)
            return
        with Bag(path) as bag:
            named = selection.command_topic or selection.pose_topics or selection.imu_topic
            if holds_tests(bag) and not (raw or named):
                yield from read_tests(bag, problem, selection)
            else:
                yield read_driving(bag, problem, selection)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
