"""relopt beside the alternatives. Run `python -m benchmarks`."""
