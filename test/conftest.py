import gc
import os
import re
from pathlib import Path

import hypothesis
import pytest

ROOT = Path(__file__).resolve().parents[1]
_LIGHT = bool(os.environ.get("AFD_TEST_LIGHT"))
# Shared by all the tests' processes, and kept out of the user's own cache.
os.environ.setdefault("AFD_CACHE_DIR", str(ROOT / ".pytest_cache" / "kernels"))
# Humble's messages always check the types of their fields, and later ones only if told to.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
gc.set_threshold(50_000)  # as `afd` does


def pytest_collection_finish():
    """Spares the garbage collector all that was imported, which lives to the end anyway."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _own_history(tmp_path_factory):
    """Keeps the tests' results out of the user's history."""
    os.environ["AFD_HISTORY"] = str(tmp_path_factory.mktemp("history") / "history.db")


@pytest.fixture
def afd(capsys):
    """Runs the command in this process. Gives its status, standard output and standard error."""
    from afd_ros.cli.main import main

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, said = capsys.readouterr()
        if _LIGHT and status == 2 and "needs the general engine" in said:
            pytest.skip("it needs JAX")
        return status, out, said

    return run


@pytest.fixture(scope="session")
def shared():
    if not (folder := ROOT.parent / "shared").is_dir():
        pytest.skip("the folder ../shared, with real robots' recordings, is absent")
    return folder


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """The workers' own folders lie in one that belongs to this run, so they can share files."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session")
def rover_file(tmp_path_factory, shared_folder):
    """Calibrated on a minute of keyboard driving, with odometry and a gyro."""
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    from afd_ros.problem.files import write_atomically
    from afd_ros.simulation.rover import Rover
    from support.owner import calibrated, keyboard, record

    if not (path := shared_folder / "rover.yaml").exists():
        folder, rover = tmp_path_factory.mktemp("rover"), Rover(seed=7, delay=0.15)
        bag = record(folder / "bag", rover, keyboard((0.25, 1.0), 60, 7), ("odometry", "imu"))
        write_atomically(path, calibrated(bag, "diffdrive", 0.27).text)
    return path


@pytest.fixture(scope="session")
def rover_problem(rover_file):
    """One object for all tests, so that diagnoses in a row share its plan."""
    from afd_ros import load_problem

    return load_problem(rover_file)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """On scripts/test-light's behalf, skips what turns out to need the general engine."""
    report = yield
    needs_jax = r"needs the general engine|No module named '(jax|immrax|optax)'"
    if report.failed and _LIGHT and re.search(needs_jax, report.longreprtext):
        report.outcome, report.longrepr = "skipped", (__file__, 0, "it needs JAX")
    return report


pytest_make_collect_report = pytest_runtest_makereport
