"""Virtual metrology: what a tool's sensors say of a run that has not been measured."""
