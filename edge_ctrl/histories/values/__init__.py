"""From the cells of a tidy table to numbers: decimal marks, units, durations and bad cells."""
