"""Where each case stands in its run, numbered in a way that the order of the rows cannot change."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, Integers, codes_of, first_rows, repeats_before
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import on_sphere
from bayes_emos.data.runs import place_codes, run_times


class Layout(NamedTuple):
    """The run, the lead time and the place of each case, as positions along three sorted axes.

    Attributes
    ----------
    run_times, leads, points
        The axes: a number for each run, the lead times in hours, and the places on the sphere in
        km, with NaN for a place without coordinates.
    """

    run: Integers
    lead: Integers
    place: Integers
    run_times: Floats
    leads: Floats
    points: Floats

    @classmethod
    def of(cls, data: EnsembleData) -> Self:
        """Cases that share all their labels, as those without a station do, count as places."""
        times, run = np.unique(run_times(data), return_inverse=True)
        leads, lead = np.unique(np.nan_to_num(data.leads), return_inverse=True)
        places = place_codes(data)
        repeat = repeats_before(run, lead, places)
        firsts = first_rows(places := codes_of(places, repeat))
        points = pd.DataFrame(on_sphere(data)).groupby(places).median().to_numpy()
        order = np.lexsort((repeat[firsts], *points.T, data.stations[firsts].astype(str)))
        return cls(run, lead, np.argsort(order)[places], times, leads, points[order])

    @property
    def over_leads(self) -> bool:
        """Whether some run has several lead times at a place."""
        return _repeats(codes_of(self.run, self.place))

    @property
    def over_places(self) -> bool:
        """Whether some run has several places at a lead time."""
        return _repeats(codes_of(self.run, self.lead))


def _repeats(codes: Integers) -> bool:
    return bool(codes.max(initial=-1) + 1 < codes.size)
