"""Models of the covariance of simple returns. P&L is linear in those, so VaR has a closed form."""
