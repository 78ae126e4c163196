"""Distributions that an EMOS can forecast, each with its link and its losses."""
