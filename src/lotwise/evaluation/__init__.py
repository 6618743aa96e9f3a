"""What a policy delivers: by the model, or in a simulation."""
