"""Problem files, plans and verdicts as plain records. No JAX and no ROS."""
