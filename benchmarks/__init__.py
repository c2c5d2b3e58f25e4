"""Measurements of speed, memory and statistical accuracy."""
