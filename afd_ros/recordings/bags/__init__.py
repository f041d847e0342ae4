"""Bags: opening them, finding their sensors, reading them as runs, and writing them."""
