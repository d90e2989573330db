"""Speed and memory. Run `scripts/benchmark`."""
