"""Turns TOML and the environment into validated, frozen settings."""
