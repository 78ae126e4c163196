"""What the observations tell of the gauges."""

import numpy as np

from bayes_emos.arrays import Floats


def gauge_resolution(obs: Floats) -> float:
    """The step that nine in ten wet observations are multiples of; 0 if there is none."""
    wet = obs[obs > 0]
    for step in np.unique(wet)[:5][::-1].tolist() if wet.size >= 10 else []:
        is_multiple = np.abs(wet / step - np.round(wet / step)) < 0.02
        if is_multiple.mean() >= 0.9 and step > 1e-3 * wet.mean():
            return step
    return 0.0
