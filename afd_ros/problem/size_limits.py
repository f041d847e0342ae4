"""Defines sizes past which input is refused.

They are far above real use: see docs/problem-files.md.
"""

PROBLEM_BYTES = 512 * 1024
PLAN_BYTES = 256 * 1024 * 1024
NESTING = 32
YAML_VALUES = 50_000  # with aliases expanded
EXPRESSION_TOKENS = 10_000
PROBLEM_TOKENS = 100_000
NAMES = 1_000  # in any one section
TABLE_VALUES = 1_000
MODES = 256
STEPS = 1_000
OUTLIERS = 10
CELLS = 64  # into which a plan cuts one mode
MAGNITUDE = 1e100
