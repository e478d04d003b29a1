"""A Gaussian process on arrays. It steers the guided methods and proves nothing."""
