"""The papers' own procedures. They are the baselines, and the warm starts of the joint solve."""

CONVERGED = 1e-10  # as a baseline
ROUGH = 1e-3  # as a warm start, where Ipopt takes the last digits faster
LOOSE = 0.03  # as a warm start on few sites, where an iteration of Ipopt costs less than a round
COARSE = 0.2  # as a warm start that constraints will move further than this
