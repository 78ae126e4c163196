"""A model set up for one training set: its coefficients, its loss and its forecasts."""
