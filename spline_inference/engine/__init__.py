"""The smoothing engine: penalised terms, their marginal likelihood, and the search over forms."""
