"""From a file as it was saved to a tidy table, in stages that each take and give a `Header`."""
