"""Replays of history, and the paper's comparisons."""
