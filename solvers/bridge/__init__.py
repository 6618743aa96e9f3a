"""From a Pyomo model to Ipopt: read it, group terms of one shape, differentiate, solve, and check the answer.

Start at `plugin.IpoptSolver`.
"""
