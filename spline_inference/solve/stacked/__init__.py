"""Models of several predictors, on rows that repeat each observation once for each predictor."""
