"""Whether to believe a reading, and how far to move on it: one layer around every controller."""
