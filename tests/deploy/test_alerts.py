"""Each shipped alert rule, under `promtool test rules`. Series have one sample a minute."""

import shutil
import subprocess
from pathlib import Path

import yaml

from tests.support.needs import need

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yaml"
STARTED = "process_start_time_seconds"
NEVER = dict.fromkeys((1, 12, 19, 27), False)


def counter(alert, series, window=15, count=1):
    """However the count came about, the alert fires at once, and resolves after its window."""
    quiet, later = window + 10, 2 * window + 10
    since = f"{count}x{later}"
    times = {quiet: False, quiet + 2: True, quiet + window + 4: False}
    restart = f"0x{quiet} {60 * quiet}x{later}"
    return [
        (alert, {series: f"0x{quiet} {since}"}, times),
        (alert, {series: f"_x{quiet + 1} {since}"}, times),  # born above 0
        (alert, {series: since}, {1: True, window + 2: False}),  # at the first scrape of all
        (alert, {series: f"{count}x{quiet} {since}", STARTED: restart}, times),  # once in each life
        (alert, {series: f"0x{later}", STARTED: restart}, NEVER),
        (alert, {series: f"{count}x{quiet} stale {since}"}, {quiet + window + 1: False}),
    ]


def trouble(alert, name, minutes=0, **more):
    """It fires after so many minutes, across a restart, and resolves with the trouble."""
    series, end = f'edge_ctrl_tool_{name}{{tool="a"}}', minutes + 14
    values = f"0x4 1x2 stale _ 1x{minutes + 4} 0x5"
    times = {4 + minutes: False, 5 + minutes: True, max(9, 5 + minutes): True, end + 1: False}
    return [(alert, {series: values, **more}, times)]


def alarms(alert, *kinds):
    series = 'edge_ctrl_alarms_total{{type="{}"}}'.format
    return [
        *counter(alert, series(kinds[0])),
        *((alert, {series(kind): "0x3 1x3"}, {3: False, 5: True}) for kind in kinds[1:]),
        (alert, {series("outlier"): "1+1x20"}, NEVER),
    ]


def latency(under_a_second):
    bucket = 'edge_ctrl_message_seconds_bucket{{le="{}"}}'.format
    return {
        bucket("1.0"): f"0+{under_a_second}x30",
        bucket("5.0"): "0+1000x30",
        bucket("+Inf"): "0+1000x30",
    }


def coverage(way, readings):
    return {
        f'edge_ctrl_tool_prediction_coverage{{tool="a",output="y",sensors="{way}"}}': "0.7x70",
        'edge_ctrl_tool_prediction_readings{tool="a",output="y"}': f"{readings}x70",
    }


CASES = [
    ("Down", {"up": "1x4 0x4 1x2"}, {5: False, 7: True, 11: False}),
    ("Down", {"up": "1x4 stale", "edge_ctrl_ready": "1x4 stale"}, {4: False, 7: True, 60: True}),
    ("Down", {"up": "1x4 0 1x4", "edge_ctrl_ready": "1x4 stale 1x4"}, {5: False, 6: False}),
    ("Restarting", {STARTED: "0+60x6 360x30"}, {3: False, 5: True, 30: False}),
    ("NotReady", {'edge_ctrl_problem{part="access"}': "0x2 1x3 0"}, {3: False, 5: True, 7: False}),
    ("NotReady", {'edge_ctrl_problem{part="other"}': "_x3 1x3 stale"}, {5: True, 7: False}),
    ("StoreUnreadable", {"edge_ctrl_store_readable": "1 0 1 0x9"}, {4: False, 9: True}),
    *counter("MessagesMayBeLost", "edge_ctrl_sessions_lost_total"),
    *counter("MessagesMayBeLost", "edge_ctrl_dropped_total"),
    (
        "MessagesMayBeLost",  # the daemon that counted the loss died before it was scraped
        {"edge_ctrl_session_lost_timestamp_seconds": "0x19 1150x30"},
        {1: False, 19: False, 20: True, 36: False},
    ),
    *alarms("ControlStopped", "stuck_gauge", "no_response", "diverging"),
    *alarms("ControlStopped", "invalid_readings", "controller_failed"),
    *alarms("LoopOpened", "gap", "reused_id", "wrong_unit", "restored", "another_controller"),
    *alarms("ToolNeedsALook", "clock", "rescaled", "relearning", "gauge"),
    *alarms("ToolNeedsALook", "missing_feedforward", "out_of_control"),
    *counter("PassingOver", 'edge_ctrl_passed_over_total{kind="tool"}'),
    ("PassingOver", {'edge_ctrl_passed_over_total{kind="filter"}': "1+1x20"}, NEVER),
    ("ToolUndelivered", {'edge_ctrl_tool_undelivered{tool="a"}': "_ 1 stale"}, {1: True, 2: False}),
    *trouble("BridgeDown", "bridge_down", 1),
    *trouble("LinkDown", "link_down", 2),
    *trouble("BridgeAlarm", "bridge_alarm"),
    ("BridgeWaiting", {"edge_ctrl_tool_bridge_waiting": "9x20 10x20"}, {20: False, 32: True}),
    *trouble("ToolFault", "fault"),
    *trouble("ToolIgnoresRecipes", "recipe_ignored", 15),
    *trouble("ToolBounded", "bounded", 120, **{'edge_ctrl_tool_runs{tool="a"}': "0+1x200"}),
    (
        "ToolBounded",  # an idle tool
        {'edge_ctrl_tool_bounded{tool="a"}': "1x200", 'edge_ctrl_tool_runs{tool="a"}': "9x200"},
        {150: False},
    ),
    *trouble("ToolOutOfSpec", "out_of_spec"),
    *trouble("ToolPredictedOutOfSpec", "predicted_out_of_spec"),
    *trouble("ToolUnlikeTraces", "unlike_trace", 15),
    *trouble("ToolNoTraces", "no_traces"),
    ("PredictionsTooSure", coverage("with", 20), {59: False, 61: True}),
    ("PredictionsTooSure", coverage("with", 19), {61: False}),
    ("PredictionsTooSure", coverage("without", 20), {61: False}),
    *trouble("ToolHolding", "holding", 60),
    *trouble("PartHeld", "part_held", 60),
    *trouble("ToolSaturated", "saturated", 15),
    *trouble("ToolStale", "stale"),
    *counter("Rejecting", 'edge_ctrl_messages_total{channel="run",outcome="rejected"}', count=9),
    ("Rejecting", {'edge_ctrl_messages_total{outcome="rejected"}': "0x9 2x20"}, NEVER),
    ("Rejecting", {'edge_ctrl_messages_total{outcome="accepted"}': "9+9x20"}, NEVER),
    ("Reconnecting", {"edge_ctrl_connections_total": "1x9 3+2x4 11x20"}, {9: False, 14: True}),
    *counter("StoreFailed", "edge_ctrl_store_failures_total"),
    *counter("ReloadRefused", "edge_ctrl_reloads_refused_total", window=60),
    ("Slow", latency(900), {5: False, 15: True}),
    ("Slow", latency(999), NEVER),
]


def scraped(instance, series, values):
    name, _, labels = series.rstrip("}").partition("{")
    return {"series": f'{name}{{job="edge-ctrl",instance="{instance}",{labels}}}', "values": values}


def expected(instance, alert, minute, fires):
    labels = f'alertname="EdgeCtrl{alert}",instance="{instance}",alertstate="firing"'
    return {
        "expr": f"count(ALERTS{{{labels}}})",
        "eval_time": f"{minute}m",
        "exp_samples": [{"labels": "{}", "value": 1}] * fires,
    }


def test_each_rule_fires_when_it_should_and_only_then(tmp_path):
    promtool = need(shutil.which("promtool"), "promtool")
    [rules] = [each["rules"] for each in yaml.safe_load(RULES.read_text())["groups"]]
    fired = {f"EdgeCtrl{alert}" for alert, _, times in CASES if any(times.values())}
    assert fired == {rule["alert"] for rule in rules}
    inputs, checks = [], []
    for case, (alert, series, times) in enumerate(CASES):  # each is a daemon of its own
        inputs += [scraped(case, *each) for each in series.items()]
        checks += [expected(case, alert, *each) for each in times.items()]
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    tests = {"rule_files": [str(RULES)], "tests": [test]}
    (file := tmp_path / "tests.yaml").write_text(yaml.safe_dump(tests))
    done = subprocess.run([promtool, "test", "rules", file], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
