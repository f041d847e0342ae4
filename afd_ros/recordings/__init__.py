"""Bags and CSV files as streams of commands and measurements. No ROS is needed."""
