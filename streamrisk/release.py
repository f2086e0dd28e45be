"""The version of streamrisk. Each forecast is stored with the version that made it."""

VERSION = "0.2.0"
