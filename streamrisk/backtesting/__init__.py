"""Statistics on a series of forecasts and outcomes. Pure functions."""
