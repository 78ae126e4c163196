"""Predictive distributions for many cases at once."""
