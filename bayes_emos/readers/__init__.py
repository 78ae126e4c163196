"""Users' files into EnsembleData."""
