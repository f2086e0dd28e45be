"""Dependence between instruments: a copula family and the dynamics of its parameters."""
