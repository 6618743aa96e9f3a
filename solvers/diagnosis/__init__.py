"""Why no policy meets the constraints, and how far they must give. Start at `conflicts.diagnose`."""
