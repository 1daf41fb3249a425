# Prometheus rules, for a scrape job named edge-ctrl.
#
# increase() misses what was counted before the first scrape, which is just when the daemon finds
# its session gone and works through its queue. So a rule on a counter has three parts: the counter
# rose; or it is above 0 and its series is new; or it is above 0 and its process is new.
#
# A tool's series are absent during a restart, and from a scrape that could not read the store.
# last_over_time() bridges that, so that no alert resolves, or starts its `for` again.
groups:
  - name: edge-ctrl
    rules:
      - alert: EdgeCtrlDown
        # The second part is for a target that service discovery dropped, or another job's name.
        expr: >-
          up{job="edge-ctrl"} == 0
          or on (job, instance) (last_over_time(edge_ctrl_ready[1d]) unless edge_ctrl_ready)
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its tools get no new recipes"
      - alert: EdgeCtrlRestarting
        # A daemon that is back within a minute each time escapes EdgeCtrlDown.
        expr: changes(process_start_time_seconds{job="edge-ctrl"}[15m]) > 3
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting; see its log"
      - alert: EdgeCtrlNotReady
        # A daemon that stands by for another is not ready either: add `min by` for such a pair.
        expr: edge_ctrl_problem == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has a problem with its {{ $labels.part }}; see /readyz"
      - alert: EdgeCtrlStoreUnreadable
        expr: edge_ctrl_store_readable == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot read its store, so no tool's alert can fire"
      - alert: EdgeCtrlMessagesMayBeLost
        # The time of a loss is kept in the store, so it is told even if the daemon dies meanwhile.
        expr: >-
          increase(edge_ctrl_sessions_lost_total[15m]) > 0
          or edge_ctrl_sessions_lost_total > 0
            unless last_over_time(edge_ctrl_sessions_lost_total[5m] offset 15m)
          or edge_ctrl_sessions_lost_total > 0
            and on (job, instance) time() - process_start_time_seconds < 900
          or time() - edge_ctrl_session_lost_timestamp_seconds < 900
            and edge_ctrl_session_lost_timestamp_seconds > 0
          or increase(edge_ctrl_dropped_total[15m]) > 0
          or edge_ctrl_dropped_total > 0
            unless last_over_time(edge_ctrl_dropped_total[5m] offset 15m)
          or edge_ctrl_dropped_total > 0
            and on (job, instance) time() - process_start_time_seconds < 900
        labels: {severity: page}
        annotations:
          summary: The broker forgot the session, or messages were dropped; see the log
      - alert: EdgeCtrlControlStopped
        expr: >-
          (
            increase(edge_ctrl_alarms_total[15m]) > 0
            or edge_ctrl_alarms_total > 0
              unless last_over_time(edge_ctrl_alarms_total[5m] offset 15m)
            or edge_ctrl_alarms_total > 0
              and on (job, instance) time() - process_start_time_seconds < 900
          ) and edge_ctrl_alarms_total{
            type=~"stuck_gauge|no_response|diverging|invalid_readings|controller_failed"
          }
        labels: {severity: page}
        annotations:
          summary: "A tool raised {{ $labels.type }}; see edge-ctrl status"
      - alert: EdgeCtrlLoopOpened
        expr: >-
          (
            increase(edge_ctrl_alarms_total[15m]) > 0
            or edge_ctrl_alarms_total > 0
              unless last_over_time(edge_ctrl_alarms_total[5m] offset 15m)
            or edge_ctrl_alarms_total > 0
              and on (job, instance) time() - process_start_time_seconds < 900
          ) and edge_ctrl_alarms_total{type=~"gap|reused_id|wrong_unit|restored|another_controller"}
        labels: {severity: page}
        annotations:
          summary: "Runs or recipes are not getting through ({{ $labels.type }}); see the log"
      - alert: EdgeCtrlToolNeedsALook
        expr: >-
          (
            increase(edge_ctrl_alarms_total[15m]) > 0
            or edge_ctrl_alarms_total > 0
              unless last_over_time(edge_ctrl_alarms_total[5m] offset 15m)
            or edge_ctrl_alarms_total > 0
              and on (job, instance) time() - process_start_time_seconds < 900
          ) and edge_ctrl_alarms_total{
            type=~"clock|rescaled|relearning|gauge|missing_feedforward|out_of_control"
          }
        labels: {severity: ticket}
        annotations:
          summary: "A tool raised {{ $labels.type }}; see edge-ctrl status"
      - alert: EdgeCtrlPassingOver
        # Take `tool` out if a shared topic also serves tools that are not controlled.
        expr: >-
          (
            increase(edge_ctrl_passed_over_total[15m]) > 0
            or edge_ctrl_passed_over_total > 0
              unless last_over_time(edge_ctrl_passed_over_total[5m] offset 15m)
            or edge_ctrl_passed_over_total > 0
              and on (job, instance) time() - process_start_time_seconds < 900
          ) and edge_ctrl_passed_over_total{kind=~"tool|signal|path"}
        labels: {severity: ticket}
        annotations:
          summary: "Messages have a {{ $labels.kind }} that is not configured; see the log"
      - alert: EdgeCtrlToolUndelivered
        expr: edge_ctrl_tool_undelivered == 1
        labels: {severity: page}
        annotations:
          summary: "The broker refuses answers for {{ $labels.tool }}; see the log"
      - alert: EdgeCtrlBridgeDown
        expr: last_over_time(edge_ctrl_tool_bridge_down[10m]) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "The bridge of {{ $labels.tool }} is down, so no recipe or reading passes"
      - alert: EdgeCtrlLinkDown
        expr: last_over_time(edge_ctrl_tool_link_down[10m]) == 1
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "The bridge has no link to {{ $labels.tool }}; edge-ctrl status says why"
      - alert: EdgeCtrlBridgeAlarm
        expr: last_over_time(edge_ctrl_tool_bridge_alarm[10m]) == 1
        labels: {severity: page}
        annotations:
          summary: "The bridge of {{ $labels.tool }} raised an alarm; see edge-ctrl status"
      - alert: EdgeCtrlBridgeWaiting
        expr: last_over_time(edge_ctrl_tool_bridge_waiting[10m]) >= 10
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Messages of {{ $labels.tool }} pile up in its bridge; check the broker's ACL"
      - alert: EdgeCtrlToolFault
        expr: last_over_time(edge_ctrl_tool_fault[10m]) == 1
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.tool }} holds its proven recipe; edge-ctrl status names the suspects"
      - alert: EdgeCtrlToolIgnoresRecipes
        expr: last_over_time(edge_ctrl_tool_recipe_ignored[10m]) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} runs other inputs than its recipes, so its loop is open"
      - alert: EdgeCtrlToolBounded
        # A few bounded runs follow any large shift. Set both 2h to about 20 of your runs.
        expr: >-
          last_over_time(edge_ctrl_tool_bounded[10m]) == 1 and delta(edge_ctrl_tool_runs[2h]) > 0
        for: 2h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} has been corrected only in part for 2 h; see edge-ctrl explain"
      - alert: EdgeCtrlToolOutOfSpec
        expr: last_over_time(edge_ctrl_tool_out_of_spec[10m]) == 1
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.tool }} measured outside its specification"
      - alert: EdgeCtrlToolPredictedOutOfSpec
        expr: last_over_time(edge_ctrl_tool_predicted_out_of_spec[10m]) == 1
        labels: {severity: page}
        annotations:
          summary: "By its sensors, {{ $labels.tool }} made a wafer out of spec; measure that wafer"
      - alert: EdgeCtrlToolUnlikeTraces
        expr: last_over_time(edge_ctrl_tool_unlike_trace[10m]) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} has sensors unlike any known; edge-ctrl status names them"
      - alert: EdgeCtrlToolNoTraces
        expr: last_over_time(edge_ctrl_tool_no_traces[10m]) == 1
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} sends no traces, so its runs are not predicted"
      - alert: EdgeCtrlPredictionsTooSure
        # Sound 95% intervals miss more than 5 of 20 readings once in 3,000 times.
        expr: >-
          last_over_time(edge_ctrl_tool_prediction_coverage{sensors="with"}[10m]) < 0.75
          and ignoring (sensors) last_over_time(edge_ctrl_tool_prediction_readings[10m]) >= 20
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} often reads outside its predictions of {{ $labels.output }}"
      - alert: EdgeCtrlToolHolding
        expr: last_over_time(edge_ctrl_tool_holding[10m]) == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} has held its recipe for an hour"
      - alert: EdgeCtrlPartHeld
        expr: last_over_time(edge_ctrl_tool_part_held[10m]) == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} has held a chamber or another part for an hour"
      - alert: EdgeCtrlToolSaturated
        expr: last_over_time(edge_ctrl_tool_saturated[10m]) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} cannot reach its target within its ranges"
      - alert: EdgeCtrlToolStale
        expr: last_over_time(edge_ctrl_tool_stale[10m]) == 1
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.tool }} gets no metrology"
      - alert: EdgeCtrlRejecting
        expr: >-
          sum by (job, instance) (increase(edge_ctrl_messages_total{outcome="rejected"}[15m])) > 5
          or sum by (job, instance) (
            edge_ctrl_messages_total{outcome="rejected"}
              unless last_over_time(edge_ctrl_messages_total[5m] offset 15m)
            or edge_ctrl_messages_total{outcome="rejected"}
              and on (job, instance) time() - process_start_time_seconds < 900
          ) > 5
        labels: {severity: ticket}
        annotations:
          summary: Messages are being rejected, and nothing is learned from them
      - alert: EdgeCtrlReconnecting
        expr: increase(edge_ctrl_connections_total[10m]) > 5
        labels: {severity: ticket}
        annotations:
          summary: The link is unsteady, or another client uses the same client id
      - alert: EdgeCtrlStoreFailed
        # A store that fails for less than a minute at a time escapes EdgeCtrlNotReady.
        expr: >-
          increase(edge_ctrl_store_failures_total[15m]) > 0
          or edge_ctrl_store_failures_total > 0
            unless last_over_time(edge_ctrl_store_failures_total[5m] offset 15m)
          or edge_ctrl_store_failures_total > 0
            and on (job, instance) time() - process_start_time_seconds < 900
        labels: {severity: ticket}
        annotations:
          summary: The store failed, and messages waited in the broker; see the log
      - alert: EdgeCtrlReloadRefused
        expr: >-
          increase(edge_ctrl_reloads_refused_total[1h]) > 0
          or edge_ctrl_reloads_refused_total > 0
            unless last_over_time(edge_ctrl_reloads_refused_total[5m] offset 1h)
          or edge_ctrl_reloads_refused_total > 0
            and on (job, instance) time() - process_start_time_seconds < 3600
        labels: {severity: ticket}
        annotations:
          summary: The file is not the configuration in use; run edge-ctrl check
      - alert: EdgeCtrlSlow
        expr: histogram_quantile(0.99, rate(edge_ctrl_message_seconds_bucket[10m])) > 1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Answers take over a second; check the disk and the slow controllers
