"""Checkpoints and pickles, which hold one versioned encoding of a run."""
