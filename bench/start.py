"""Times a new process's first plan, for compare.py. Like the baseline, it leaves out imports."""

import importlib
import json
import sys
import time

from afd_ros import Planner, load_problem

for module in ("search.planner", "reach.inclusion_functions"):
    importlib.import_module(f"afd_ros.engines.general.{module}")
began = time.perf_counter()
Planner(load_problem(sys.argv[1])).plan(shorten=False)
print(json.dumps({"seconds": time.perf_counter() - began}))
