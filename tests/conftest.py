import os

import pytest
from hypothesis import settings

# Tests run side by side, one to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val):
    """Archives hold the time they were made, and every worker must collect the same names."""
    return "bytes" if isinstance(val, bytes) else None


@pytest.fixture
def no_kalman(monkeypatch):
    """Linear Gaussian models then show what the library chooses for any other model."""
    from smoothing_builtins.filters import Kalman

    monkeypatch.setattr(Kalman, "fallback_rank", None)
