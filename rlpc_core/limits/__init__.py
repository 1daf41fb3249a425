"""Which recipes are allowed, and how to find the best of them. It knows only the description."""
