"""Reads recordings of any kind as one stream of events, and replays them.

`runs.py` opens any of them, by way of `bags`, `exports` or `tables`.
"""
