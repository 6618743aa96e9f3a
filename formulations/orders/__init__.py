"""Today's orders: what there is to decide, in `problem`, and that as a Pyomo model, in `model`."""
