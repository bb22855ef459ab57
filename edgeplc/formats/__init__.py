"""Error files and model files, in and out."""
