"""Sites, gauges and parts in the equipment's event reports."""

import json
import math
from unittest.mock import ANY

from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.reports import Report

EQUIPMENT = EquipmentConfig(
    host="127.0.0.1",
    port=5000,
    metrology={"event": 1, "run_id": 10, "outputs": {"y": 11}, "gauge": 12},
    maintenance={"event": 2, "id": 20, "context": {"chamber": 21}},
)


def message(event, values):
    """What the bridge sends for an event. The equipment is taken to know the report by any id."""
    [request] = Report(event, EQUIPMENT).messages([(ANY, values)])
    return json.loads(request.payload)


def test_a_failed_site_keeps_its_place_and_the_gauge_is_named():
    sent = message(1, ["W1", [1.0, math.nan, 3.0], "g2"])
    assert sent == {"run_id": "W1", "outputs": {"y": [1, None, 3]}, "gauge": "g2"}


def test_maintenance_names_its_part():
    assert message(2, [7, "B"])["context"] == {"chamber": "B"}
