"""Active fault diagnosis. `__all__` is the whole Python API: see docs/python-api.md."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# A checkout can then use the messages that colcon generated elsewhere.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
__all__ = [
    "Baseline",
    "Diagnosis",
    "InputError",
    "Inspection",
    "NoSafePlan",
    "Plan",
    "Planner",
    "Problem",
    "Pruner",
    "Rejection",
    "Verdict",
    "load_plan",
    "load_problem",
    "save_plan",
]

if TYPE_CHECKING:
    from afd_ros.calibration.stepped_baseline import Baseline
    from afd_ros.diagnosis.pruner import Pruner
    from afd_ros.inspection.stepped_inspection import Inspection
    from afd_ros.planning.planner import Planner
    from afd_ros.problem.errors import InputError, NoSafePlan
    from afd_ros.problem.loader import load_problem
    from afd_ros.problem.model import Problem
    from afd_ros.problem.plan import Plan
    from afd_ros.problem.plan_file import load_plan, save_plan
    from afd_ros.problem.verdict import Rejection, Verdict
    from afd_ros.protocol.diagnosis import Diagnosis

# Lightest first, so that only those that need it bring in JAX.
_HOMES = (
    *(f"problem.{name}" for name in ("errors", "verdict", "loader", "plan_file")),
    "planning.planner",
    "diagnosis.pruner",
    "protocol.diagnosis",
    "calibration.stepped_baseline",
    "inspection.stepped_inspection",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
