import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def points():
    """Sixty sensors whose points are strewn over the whole frame."""
    rng = np.random.default_rng(0)
    sensor = rng.permutation(np.repeat(np.arange(60), rng.integers(6, 15, 60)))
    x = rng.uniform(0, 10, sensor.size)
    y = 1 + (2 + sensor / 10) * x + rng.normal(0, 0.1, x.size)
    y[::97] = np.nan
    u = rng.uniform(0.05, 0.2, x.size)
    return pd.DataFrame({"sensor": sensor, "x": x, "y": y, "u": u, "note": "unused"})
