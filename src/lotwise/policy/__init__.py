"""From a problem to its policy. `solve` starts at `planners.planner_for`, and `plan` at `for_the_forecast`."""
