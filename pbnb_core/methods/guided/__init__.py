"""Our own methods. A model steers, and only fresh random samples prove."""
