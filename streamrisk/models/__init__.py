"""Risk models: arrays in, arrays out."""
