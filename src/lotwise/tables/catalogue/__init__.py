"""A stock system's raw exports, read together as one catalogue. Start at `reading.read_catalogue`."""
