"""Estimators, which turn training cases into a fit; and the kinds of fit."""
