"""Files of each format, opened as tables or as datasets."""
