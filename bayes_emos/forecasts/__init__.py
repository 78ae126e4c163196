"""A distribution with the cases that it is for: as an object, a table and a chart."""
