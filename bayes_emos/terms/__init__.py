"""What a model is made of: terms, their coefficients, and priors."""

from typing import Any

import msgspec

from bayes_emos.errors import InputError, require_one_of
from bayes_emos.terms import priors
from bayes_emos.terms.changes import Upgrades
from bayes_emos.terms.covariates import Covariates, Elevation, ShrunkCovariates
from bayes_emos.terms.field import SpatialField
from bayes_emos.terms.hour_of_day import HourOfDay
from bayes_emos.terms.lead_time import LeadTime
from bayes_emos.terms.run import NearbyStations, NeighbouringLeads
from bayes_emos.terms.seasons import Seasons
from bayes_emos.terms.smooth import Smooth
from bayes_emos.terms.stations import Stations
from bayes_emos.terms.term import Term

__all__ = ["TERMS", "priors", "term_from"]

# Those that a model file can name.
TERMS: dict[str, type[Term]] = {
    "seasons": Seasons,
    "covariates": Covariates,
    "shrunk-covariates": ShrunkCovariates,
    "smooth": Smooth,
    "upgrades": Upgrades,
    "stations": Stations,
    "field": SpatialField,
    "elevation": Elevation,
    "lead-time": LeadTime,
    "hour-of-day": HourOfDay,
    "neighbouring-leads": NeighbouringLeads,
    "nearby-stations": NearbyStations,
}


def term_from(spec: Term | dict[str, Any]) -> Term:
    """A term, from its table in a model file."""
    if isinstance(spec, Term):
        return spec
    if not isinstance(spec, dict) or "term" not in spec:
        raise InputError(f'{spec!r} is no term. Write one as {{ term = "seasons", on = "mean" }}')
    require_one_of("term", str(spec["term"]), TERMS)
    for key in spec:
        require_one_of("key", key, ["term", *TERMS[spec["term"]].__struct_fields__])
    try:
        return msgspec.convert(spec, TERMS[spec["term"]])
    except msgspec.ValidationError as error:
        raise InputError(f"The term {spec['term']}: {error}".replace("$.", "")) from None
