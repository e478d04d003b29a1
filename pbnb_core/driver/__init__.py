"""`minimize` and `maximize`: loops over `Optimizer`, in turn or on an executor."""

from pbnb_core.driver.loop import maximize, minimize

__all__ = ["maximize", "minimize"]
