"""What models are estimated with: an optimiser, standard errors, filters and moments."""
