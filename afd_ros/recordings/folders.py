"""Decides whether a folder is one recording, or holds several."""

import os
from pathlib import Path

from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.recordings.bags.bag import Bag, in_natural_order, storage_files
from afd_ros.recordings.exports import plotjuggler
from afd_ros.recordings.exports.export import exporter_of
from afd_ros.recordings.stream import Selection
from afd_ros.recordings.tables.sheet import NoHeader
from afd_ros.recordings.tables.table import text_files, whole_tables

_DEEPEST = 4  # folders below the one given, as in fleet/robot/day/bag


def recordings_in(path: Path, problem: Problem, selection: Selection) -> list[Path]:
    """Lists a folder's recordings, or else gives the path itself. An entry that cannot be opened
    is listed as one, so that its error names it and hides no other."""
    return (os.path.isdir(path) and _within(path, problem, selection, ())) or [path]


def _within(
    folder: Path, problem: Problem, selection: Selection, above: tuple[Path, ...]
) -> list[Path]:
    """Goes down from `folder`. `above` has the real paths of the folders that led to it."""
    try:
        if (folder / "metadata.yaml").is_file():
            return [path for path in storage_files(folder) if not _opens(path)][:1] or [folder]
        entries = in_natural_order(p for p in folder.iterdir() if not p.name.startswith("."))
    except OSError:
        return [folder]
    found, above = _own(folder, problem, selection), (*above, folder.resolve())
    for entry in entries:
        if not os.path.exists(entry):
            found.append(entry)
        elif entry.is_dir() and len(above) <= _DEEPEST:
            loops = any(each.is_relative_to(entry.resolve()) for each in above)
            found += [] if loops else _within(entry, problem, selection, above)
    return list(dict.fromkeys(found))


def _opens(path: Path) -> bool:
    return os.access(path, os.R_OK)


def _own(folder: Path, problem: Problem, selection: Selection) -> list[Path]:
    """Returns what the folder's own files make up. Errors wait until a recording is read."""
    try:
        if files := storage_files(folder):
            whole = all(map(_opens, files)) and (len(files) == 1 or _is_split(folder))
            return [folder] if whole else files
        if not (texts := text_files(folder)):
            return []
        closed = [path for path in texts if not _opens(path)]
        texts = [path for path in texts if path not in closed]
        if any(map(exporter_of, texts)):
            separate = [path for path in texts if plotjuggler.recognises(path)]
            separate = separate if _share_topics(separate) else []
        else:
            separate = whole_tables(folder, problem, selection)
        return list(dict.fromkeys([*separate, *closed])) or [folder]
    except NoHeader:  # notes or a list of robots, beside the bags
        return []
    except (InputError, OSError):
        return [folder]


def _is_split(folder: Path) -> bool:
    try:
        with Bag(folder) as bag:
            return bag.is_unbroken
    except (InputError, OSError):
        return False


def _share_topics(paths: list[Path]) -> bool:
    """Says whether two of the files have a topic in common.

    PlotJuggler writes all topics in one file, or a file for each.
    """
    topics = [plotjuggler.topics(path) for path in paths]
    return len(set().union(*topics)) < sum(map(len, topics))
