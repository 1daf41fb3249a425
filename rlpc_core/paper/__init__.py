"""The algorithms as Li, Du and Jiang print them, their baselines, and their theorems."""
