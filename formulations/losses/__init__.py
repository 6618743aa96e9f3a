"""Loss integrals over arrays, with exact derivatives, and their Pyomo hooks."""
