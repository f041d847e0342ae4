"""Freshly calibrated files of simulated robots, for the benchmarks that start from one."""

import importlib
import sys
import tempfile
from pathlib import Path

from support.rover_setups import SETUPS, rover_file

PHYSICS = Path(__file__).resolve().parents[2] / "shared" / "physics"


def calibrated_files(folder: Path) -> list[Path]:
    """The files in `folder`. If it has none they are made first: one for each set-up of the exam in
    ../shared/physics, or without that for each of the rover's."""
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.glob("*.yaml")):
        texts = _examined() if PHYSICS.is_dir() else {name: rover_file(name) for name in SETUPS}
        for name, text in texts.items():
            (folder / f"{name}.yaml").write_text(text)
    return sorted(folder.glob("*.yaml"))


def _examined() -> dict[str, str]:
    sys.path.insert(0, str(PHYSICS))
    exam, texts = importlib.import_module("exam"), {}
    for name, setup in exam.SETUPS.items():
        with tempfile.TemporaryDirectory() as scratch:
            texts[name] = exam.calibrated(setup, Path(scratch), 0).text
    return texts
