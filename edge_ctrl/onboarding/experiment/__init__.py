"""A short designed experiment (DOE), for a tool whose past runs do not show its gain."""
