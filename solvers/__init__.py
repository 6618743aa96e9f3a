"""The Ipopt bridge, the papers' heuristics, the joint solve, whole-unit policies and simulation."""
