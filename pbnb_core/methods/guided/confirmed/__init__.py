"""`ConfirmedSearch`: a search, and then a race of its finalists. See docs/confirming.md."""
