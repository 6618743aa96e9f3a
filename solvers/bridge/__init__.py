"""From a Pyomo model to Ipopt: read the expressions, group terms of one shape, differentiate, solve."""
