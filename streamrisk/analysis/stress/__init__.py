"""Stress tests: what the book at a close makes in named scenarios, and in ones that are found."""
