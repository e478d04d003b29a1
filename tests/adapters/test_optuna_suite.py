"""Optuna's own tests for samplers."""

import pytest

from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import GuidedLevelSet

suite = pytest.importorskip(
    "optuna.testing.pytest_samplers", reason="older Optuna releases do not ship these"
)
pytestmark = pytest.mark.filterwarnings("ignore:PBnBSampler draws")


class TestPBnBSampler(
    suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return PBnBSampler


class TestALevelSet(suite.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: PBnBSampler(GuidedLevelSet())
