"""`edge-ctrl doctor`: what the broker and this machine really allow the daemon."""
