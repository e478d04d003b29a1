"""What every layer shares: arrays, argument checks, the ledger, and the statements that a run can make."""
