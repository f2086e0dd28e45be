"""What models hand out scenarios and paths in, and what they draw them with."""
