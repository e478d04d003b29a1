"""Turning a result into something that a person can read."""
