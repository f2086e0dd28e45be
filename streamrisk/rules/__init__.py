"""The rules by which stored things are kept, replaced and told of. They are pure functions."""
