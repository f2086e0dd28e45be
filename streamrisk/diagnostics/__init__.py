"""What `streamrisk fit` reports about returns and about a fit to them. JSON values out."""
