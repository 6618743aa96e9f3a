from lotwise._registration import register_solver
register_solver()
