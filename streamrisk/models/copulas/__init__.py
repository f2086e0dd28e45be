"""Dependence between risk factors: a copula family and the dynamics of its parameters."""
