"""A lotwise model as vectors of numbers, which all the solvers work on. Start at `workspace.Workspace`."""
