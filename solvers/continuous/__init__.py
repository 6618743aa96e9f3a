"""The joint solve in fractions of a unit. Start at `joint.solve_jointly`."""
