"""Replay a history under a plan that is made again and again, or under one fixed policy."""
