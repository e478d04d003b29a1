"""The methods, our own in `guided` and the papers' in `published`, beside what they all share."""
