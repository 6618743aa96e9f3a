"""The rules of operation, one to a module. The order list, the replay and the simulator all use these."""
