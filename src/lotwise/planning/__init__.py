"""From a problem to a result. Start at `planners.planner_for`."""
