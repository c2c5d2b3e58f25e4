"""Inference that allows for a search, by repeating it on simulated responses."""
