"""The forms in which the store keeps state, status and options, and their upgrades."""
