"""Ranges of a numpy expression over boxes."""

from pbnb_core.intervals.ranges import estimate_range

__all__ = ["estimate_range"]
