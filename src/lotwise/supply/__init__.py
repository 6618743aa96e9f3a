"""What deliveries say of the real lead times."""
