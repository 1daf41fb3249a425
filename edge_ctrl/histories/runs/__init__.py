"""From the rows of a tidy table to runs: each once, with its sites, its gauges and its age."""
