"""The daemon: threads, schedule, HTTP and shutdown."""
