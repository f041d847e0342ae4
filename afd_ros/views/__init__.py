"""What people see: words, tables, pictures and markers. No JAX and no ROS."""
