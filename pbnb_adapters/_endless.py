"""The core optimizer for frameworks that always expect a point."""

from pbnb_core import Optimizer, Query


class EndlessOptimizer(Optimizer):
    """Past the end of its method or its budget, it asks for further useful points."""

    def ask(self) -> Query:
        return self._query(self._engine.hand_out_anyway())
