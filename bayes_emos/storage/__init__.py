"""Labelled arrays and tables, to and from disk."""
