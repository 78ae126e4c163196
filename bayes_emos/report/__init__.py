"""Figures, and the page that gathers them."""

from bayes_emos.report import figures

__all__ = ["figures"]
