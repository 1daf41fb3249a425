"""Virtual metrology in the loop: predictions as weak measurements, and which runs to measure."""
