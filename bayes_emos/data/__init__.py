"""Ensemble forecasts with their observations, and what is computed from them."""
