"""The types of alarm that the daemon raises. A bridge or a plug-in may add its own."""

FAULTS = ("stuck_gauge", "no_response", "diverging", "invalid_readings")
"""On these, an active tool holds its proven recipe and drops the faulty readings."""
UNDELIVERED = "undelivered"
ALARMS = (
    *FAULTS,
    "recipe_ignored",
    "outlier",
    "out_of_control",
    "gauge",
    "unlike_trace",
    "saturated",
    "stale",
    "gap",
    "reused_id",
    "clock",
    "missing_feedforward",
    "controller_failed",
    "relearning",
    "restored",
    "another_controller",
    "rescaled",
    "wrong_unit",
    UNDELIVERED,
)
