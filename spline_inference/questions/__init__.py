"""The questions that people fit a curve to ask. Each is a functional, or the root of one."""
