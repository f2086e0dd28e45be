"""Checks that figures can mean what they were taken to mean.

They are plain functions of values, whether those came from a file, a DataFrame, a message or the
settings. Each either refuses with the way out, or gives the words of a warning.
"""
