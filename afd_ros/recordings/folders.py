"""Whether a folder is one recording, or holds several."""

from pathlib import Path

from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.recordings.bags.bag import Bag, in_natural_order, is_bag, storage_files
from afd_ros.recordings.exports import plotjuggler
from afd_ros.recordings.stream import Selection
from afd_ros.recordings.tables.sheet import NoHeader
from afd_ros.recordings.tables.table import text_files, whole_tables

_DEEPEST = 4  # folders below the one given, as in fleet/robot/day/bag


def recordings_in(path: Path, problem: Problem, selection: Selection) -> list[Path]:
    """The path itself if it is one recording, or if nothing in it is."""
    try:
        return (path.is_dir() and _within(path, problem, selection, _DEEPEST)) or [path]
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _within(folder: Path, problem: Problem, selection: Selection, depth: int) -> list[Path]:
    if (folder / "metadata.yaml").is_file():
        return [folder]
    below = [p for p in folder.iterdir() if p.is_dir() and not p.name.startswith(".") and depth]
    found = [
        path
        for each in in_natural_order(below)
        for path in _within(each, problem, selection, depth - 1)
    ]
    return [*_own(folder, problem, selection), *found]


def _own(folder: Path, problem: Problem, selection: Selection) -> list[Path]:
    """What the folder's own files make up. Errors wait until a recording is read."""
    if files := storage_files(folder):
        return [folder] if len(files) == 1 or _is_split(folder) else files
    if not (texts := text_files(folder)):
        return []
    try:
        if not is_bag(folder):
            return whole_tables(folder, problem, selection) or [folder]
        whole = [path for path in texts if plotjuggler.recognises(path)]
        return whole if len(whole) > 1 and _share_topics(whole) else [folder]
    except NoHeader:  # notes or a list of robots, beside the bags
        return []
    except InputError:
        return [folder]


def _is_split(folder: Path) -> bool:
    try:
        with Bag(folder) as bag:
            return bag.is_unbroken
    except InputError:
        return False


def _share_topics(paths: list[Path]) -> bool:
    """PlotJuggler writes all topics in one file, or a file for each."""
    topics = [plotjuggler.topics(path) for path in paths]
    return len(set().union(*topics)) < sum(map(len, topics))
