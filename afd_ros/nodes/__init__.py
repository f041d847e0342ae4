"""Thin rclpy shells around the logic. docs/nodes.md lists their topics and parameters."""
