"""TOML and the environment, to validated and frozen settings."""
