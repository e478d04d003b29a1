"""`StochasticBranchAndBound`, of 1996."""
