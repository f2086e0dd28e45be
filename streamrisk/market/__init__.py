"""Instruments, prices, positions, and when a day is complete."""
