"""The parts of `run.py`, and the peers that they are timed against."""
