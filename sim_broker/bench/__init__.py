"""The benchmarks. Each part is a module with `run(options: Options) -> Report`."""

PARTS = ("control", "targets", "faults", "applications", "sensors", "speed", "dashboard")
