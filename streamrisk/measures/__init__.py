"""From a distribution of losses to VaR, ES, their contributions, and their calibration."""
