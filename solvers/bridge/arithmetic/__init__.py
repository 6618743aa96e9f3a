"""Values and exact derivatives on arrays: an expression graph, its tapes, and the machines that run them."""
