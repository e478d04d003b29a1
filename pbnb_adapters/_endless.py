"""The core optimizer for frameworks that always expect a point."""

from typing import Any

import numpy as np

from pbnb_core import Optimizer, Query
from pbnb_core.checks import as_value
from pbnb_core.ledger import CANCELLED, NO_STAGE


class EndlessOptimizer(Optimizer):
    """Past the end of its method or its budget, it asks for further useful points."""

    _asks_while_held_up = 0

    def ask(self) -> Query:
        return self._query(self._engine.hand_out_anyway())

    def random_point(self, seed: int) -> Any:
        """A uniform feasible point that is no query. Its value can be observed."""
        return self._space.point(self._space.cube.uniform(1, np.random.default_rng(seed))[0])

    def give_up_on_stragglers(self) -> None:
        """Ask again for what a stage has long waited for, since some callers drop points unannounced."""
        self._asks_while_held_up = self._asks_while_held_up + 1 if self._engine.stage_is_held_up else 0
        if self._asks_while_held_up > 20 + 10 * self._ledger.n_pending:
            pending = self._ledger.pending()
            self._engine.cancel(pending[self._ledger.stage.data[pending] != NO_STAGE])

    def tell(self, query_or_id: Query | int, value: float | None) -> None:
        ledger, row = (
            self._ledger,
            np.array([query_or_id.id if isinstance(query_or_id, Query) else query_or_id]),
        )
        if ledger.state.data[row[0]] != CANCELLED:
            return super().tell(query_or_id, value)
        labels = (
            ledger.reason.data[row],
            ledger.stage.data[row],
            ledger.slot.data[row],
        )  # a straggler after all
        self._engine.adopt(ledger.coordinates(row), self._sign * np.array([as_value(value)]), *labels)
