"""Models verified on cases that they were not trained on."""
