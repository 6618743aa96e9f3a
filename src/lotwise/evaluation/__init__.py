"""What a policy delivers: by the model, in a simulation, or replayed on real sales."""
