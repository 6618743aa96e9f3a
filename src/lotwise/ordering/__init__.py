"""From a policy and today's stock to what is ordered now."""
