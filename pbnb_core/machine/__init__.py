"""The state machine: it hands out queries, and runs a method as results arrive."""
