"""What is asked of an engine: a backtest, a fit, and the risk after a trade."""
