"""Whether a tool is this daemon's to control, judged by what the broker holds."""
