"""`Optimizer` and `Result`: they check input, and convert units and direction."""
