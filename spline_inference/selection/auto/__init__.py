"""The search behind AutoSpline: its candidates, and their average."""
