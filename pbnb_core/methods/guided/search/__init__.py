"""`GuidedSearch`: the best point, and the boxes that may still hold it."""
