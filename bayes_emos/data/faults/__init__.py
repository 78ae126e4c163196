"""The searches for suspect data.

Most weigh a fault against sound data by a log likelihood ratio, called the evidence. The searches
try very many stations and stretches, and rain is more alike from day to day than their simple
models say. So each asks for evidence that would be overwhelming in one test.
"""

from typing import NamedTuple

STUCK, OTHER_UNIT, DAY_OFF, WILD_READING = "stuck", "unit", "day_off", "wild_reading"
ZERO_RUNS, SCALE_CHANGE = "zero_runs", "scale_change"

_MEANINGS = {
    STUCK: "The gauge{at} seems stuck",
    OTHER_UNIT: "The gauge{at} seems to be in another unit",
    DAY_OFF: "The gauge{at} seems to be a day off",
    WILD_READING: "The gauge{at} has a wild reading",
    ZERO_RUNS: "Runs seem to be stored as zeros",
    SCALE_CHANGE: "The forecasts seem to be on another scale",
}
_REMEDIES = {
    SCALE_CHANGE: " If the forecast model changed about then, give csg-joint that date, as in "
    "--upgrade {:.10}."
}


class Suspect(NamedTuple):
    """A kind of fault, any station, the first and last date, and why they are suspect."""

    kind: str
    station: str | None
    first: str
    last: str
    evidence: str

    @property
    def sentence(self) -> str:
        """All of that, for a warning."""
        what = _MEANINGS[self.kind].format(at=f" at {self.station}" if self.station else "")
        when = (
            f"on {self.first}" if self.first == self.last else f"from {self.first} to {self.last}"
        )
        return f"{what} {when}: {self.evidence}." + _REMEDIES.get(self.kind, "").format(self.first)

    def as_dict(self) -> dict[str, str | None]:
        """As ``check --json`` prints it."""
        return dict(zip(("kind", "station", "from", "to", "evidence"), self, strict=True))
