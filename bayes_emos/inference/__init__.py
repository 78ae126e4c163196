"""From a model and training data to a Fit: by SciPy, by nutpie or by PyMC."""
