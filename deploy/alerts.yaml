# Example Prometheus rules, for a scrape job named edge-ctrl.
groups:
  - name: edge-ctrl
    rules:
      - alert: EdgeCtrlDown
        expr: up{job="edge-ctrl"} == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its tools get no new recipes"
      - alert: EdgeCtrlNotReady
        # A daemon that stands by for another is not ready either: add `min by` for such a pair.
        expr: edge_ctrl_problem == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has a problem with its {{ $labels.part }}; see /readyz"
      - alert: EdgeCtrlMessagesMayBeLost
        expr: >-
          increase(edge_ctrl_sessions_lost_total[15m]) > 0
          or increase(edge_ctrl_dropped_total[15m]) > 0
        labels: {severity: page}
        annotations:
          summary: The broker forgot the session, or messages were dropped; see the log
      - alert: EdgeCtrlControlStopped
        expr: >-
          increase(edge_ctrl_alarms_total{
            type=~"stuck_gauge|no_response|diverging|invalid_readings|controller_failed"
          }[15m]) > 0
        labels: {severity: page}
        annotations:
          summary: "A tool raised {{ $labels.type }}; see edge-ctrl status"
      - alert: EdgeCtrlToolFault
        expr: edge_ctrl_tool_fault == 1
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.tool }} holds its proven recipe; edge-ctrl status names the suspects"
      - alert: EdgeCtrlToolIgnoresRecipes
        expr: edge_ctrl_tool_recipe_ignored == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} runs other inputs than its recipes, so its loop is open"
      - alert: EdgeCtrlToolBounded
        # A few bounded runs follow any large shift. Set both times to about 20 of your runs.
        expr: edge_ctrl_tool_bounded == 1 and delta(edge_ctrl_tool_runs[2h]) > 0
        for: 2h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} has been corrected only in part for 2 h; see edge-ctrl explain"
      - alert: EdgeCtrlToolOutOfSpec
        expr: edge_ctrl_tool_out_of_spec == 1
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.tool }} measured outside its specification"
      - alert: EdgeCtrlToolHolding
        expr: edge_ctrl_tool_holding == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} has held its recipe for an hour"
      - alert: EdgeCtrlPartHeld
        expr: edge_ctrl_tool_part_held == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} has held a chamber or another part for an hour"
      - alert: EdgeCtrlToolSaturated
        expr: edge_ctrl_tool_saturated == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} cannot reach its target within its ranges"
      - alert: EdgeCtrlToolStale
        expr: edge_ctrl_tool_stale == 1
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} gets no metrology"
      - alert: EdgeCtrlRejecting
        expr: sum by (instance) (increase(edge_ctrl_messages_total{outcome="rejected"}[15m])) > 5
        labels: {severity: ticket}
        annotations:
          summary: Messages are being rejected, and nothing is learned from them
      - alert: EdgeCtrlReconnecting
        expr: increase(edge_ctrl_connections_total[10m]) > 5
        labels: {severity: ticket}
        annotations:
          summary: The link is unsteady, or another client uses the same client id
      - alert: EdgeCtrlReloadRefused
        expr: increase(edge_ctrl_reloads_refused_total[1h]) > 0
        labels: {severity: ticket}
        annotations:
          summary: The file is not the configuration in use; run edge-ctrl check
      - alert: EdgeCtrlSlow
        expr: histogram_quantile(0.99, rate(edge_ctrl_message_seconds_bucket[10m])) > 1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Answers take over a second; check the disk and the slow controllers
