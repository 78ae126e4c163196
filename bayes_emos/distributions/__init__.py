"""Predictive distributions for many cases at once. They know numbers, and no labels."""
