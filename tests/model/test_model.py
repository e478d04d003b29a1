import threading

import numpy as np
import pytest
from helpers import MIXED
from scipy.optimize import approx_fprime
from threadpoolctl import threadpool_info, threadpool_limits

from pbnb_core.geometry.space import Space
from pbnb_core.model import prior
from pbnb_core.model.data import TrainingData
from pbnb_core.model.embedding import Embedding
from pbnb_core.model.fitting import MarginalLikelihood
from pbnb_core.model.kernel import Kernel
from pbnb_core.model.threads import single_threaded


def test_the_fits_gradient_is_right():
    cube, rng = Space(MIXED).cube, np.random.default_rng(0)
    points = cube.uniform(25, rng).repeat(2, axis=0)[5:]
    data, embedding = TrainingData.of(points, rng.normal(size=len(points)), 5), Embedding(cube)
    cost = MarginalLikelihood(
        Kernel.initial(embedding), data, rng.random(len(data)), 1 + rng.random(len(data))
    )
    at = prior.mean(embedding).vector()
    at = at + rng.normal(0, 0.5, len(at))
    assert cost(at)[1] == pytest.approx(approx_fprime(at, lambda v: cost(v)[0], 1e-6), rel=1e-3, abs=1e-3)


def test_threads_share_the_blas_limit_without_waiting_and_it_is_given_back():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    inside, may_leave = threading.Event(), threading.Event()

    def other():
        with single_threaded():
            inside.set()
            may_leave.wait(60)

    with threadpool_limits(2):
        if not counts():
            pytest.skip("this numpy's BLAS has no threads to limit")
        with single_threaded():
            (thread := threading.Thread(target=other)).start()
            assert inside.wait(60) and counts() == {1}
        may_leave.set()
        thread.join()
        assert counts() == {2}
