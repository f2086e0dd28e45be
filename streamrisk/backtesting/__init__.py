"""Statistics on a series of forecasts and outcomes, as pure functions."""
