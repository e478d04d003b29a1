"""Four methods, each as its paper gives it."""
