"""The Pyomo machinery that every model is written in. `compose.compose` joins a model's blocks into one."""
