"""One risk factor's moves: a mean, a variance process and a distribution of residuals."""
