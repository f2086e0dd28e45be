"""One portfolio's daily step, and a replay of many days. No I/O."""
