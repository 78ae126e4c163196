"""Checks of a fit, and comparisons of posteriors."""
