"""Recordings of any kind as one stream of events, and their replay.

`runs.py` opens any of them, by way of `bags`, `exports` or `tables`.
"""
