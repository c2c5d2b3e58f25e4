"""Cox's partial likelihood, and the working rows that stand for it."""
