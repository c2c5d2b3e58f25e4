"""The public models, one a file."""
