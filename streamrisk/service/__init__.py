"""The daemon: ingest, closing days, schedule and shutdown."""
