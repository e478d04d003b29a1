"""The user's space, the unit cube that stands for it, and boxes in that cube."""
