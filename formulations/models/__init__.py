"""One module for each cost function. Its `build` gives the Pyomo model, and its `SCHEMA` the inputs."""
