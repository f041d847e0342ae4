"""Opens any recording."""

from collections.abc import Iterator
from pathlib import Path

from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.recordings.bags.bag import Bag, is_bag
from afd_ros.recordings.bags.raw_topics import read_driving
from afd_ros.recordings.bags.recorded_tests import holds_tests, read_tests
from afd_ros.recordings.gaps import with_gaps
from afd_ros.recordings.stream import Run, Selection
from afd_ros.recordings.tables.table import read_table


def read_runs(
    path: Path, problem: Problem, selection: Selection, raw: bool = False
) -> Iterator[Run]:
    """Yields a recording's runs.

    With `raw`, or with a topic selected, a bag's own topics are read even if it holds tests.
    """
    try:
        # With --column, an export is a table like any other.
        if not is_bag(path, exports=not selection.columns):
            # In a file with no `timing`, a table's rows may skip a step and still be exact.
            shortest = 2 * problem.period * problem.timing.ideal
            for run in read_table(path, problem, selection):
                run.events = with_gaps(run.events, problem, shortest)
                yield run
            return
        with Bag(path) as bag:
            named = selection.command_topic or selection.pose_topics or selection.imu_topic
            if holds_tests(bag) and not (raw or named):
                yield from read_tests(bag, problem, selection)
            else:
                run = read_driving(bag, problem, selection)
                run.events = with_gaps(run.events, problem)
                yield run
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot be read ({error.strerror}). Check the path."
        ) from None
