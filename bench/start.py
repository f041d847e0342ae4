"""Times one process's start, for compare.py: start.py imports|first|ready PROBLEM"""

import json
import sys
import time

began = time.perf_counter()
if sys.argv[1] == "first":
    import afd_ros.reach.kernel  # noqa: F401  (before immrax, which starts XLA)
if sys.argv[1] != "ready":
    import immrax  # noqa: F401
imported = time.perf_counter()
if sys.argv[1] != "imports":
    from afd_ros import Planner, load_problem

    planner = Planner(load_problem(sys.argv[2]))
    if sys.argv[1] == "ready":
        planner.prepare()
    planner.plan(shorten=False)
now = time.perf_counter()
print(json.dumps({"seconds": now - began, "after_imports": now - imported}))
