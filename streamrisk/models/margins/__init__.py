"""One instrument's returns: a mean, a variance process and a distribution of residuals."""
