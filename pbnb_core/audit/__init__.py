"""Proving a partition with fresh random samples. docs/guided.md has the proof."""
