"""What `streamrisk fit` finds out about risk factors' moves, and about a fit to them."""
