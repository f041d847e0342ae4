"""The former name of `hardware`, for scripts that use its poses or its player."""

import sys

from afd_ros.hardware import plan_player, poses

sys.modules[f"{__name__}.poses"] = poses
sys.modules[f"{__name__}.player"] = plan_player
