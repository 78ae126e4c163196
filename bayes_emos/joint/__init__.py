"""Joint forecasts: how the errors of a run go together, and the sums that follow from that."""
