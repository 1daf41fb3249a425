"""The columns that make each run's trace, and those that only look as if they did."""
