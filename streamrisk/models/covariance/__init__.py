"""Models of the covariance of simple moves. P&L is linear in those, so VaR has a closed form."""
