"""From a table's columns and cells to cases."""
