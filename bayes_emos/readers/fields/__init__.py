"""From a dataset's variables and axes to cases."""
