"""Two engines plan and judge behind one interface. `select.py` chooses between them."""

from afd_ros.engines.xla_settings import apply_xla_settings

apply_xla_settings()
