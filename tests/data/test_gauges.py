import numpy as np
import pytest

from bayes_emos.data.gauges import gauge_resolution


def test_the_gauges_resolution_is_found():
    amounts = np.random.default_rng(0).gamma(0.7, 8, 300)
    for step in (0.1, 0.2, 0.254, 1.0):
        assert gauge_resolution(step * np.round(amounts / step)) == pytest.approx(step)
    assert gauge_resolution(np.r_[0.05, np.round(amounts, 1)]) == 0.1
    assert gauge_resolution(amounts) == 0
