"""Recursions that know nothing of wafers. Each exists once, and costs the same at every step."""
