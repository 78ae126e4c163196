"""Families of models: their coefficients, priors and links."""

from bayes_emos.families import priors

__all__ = ["priors"]
