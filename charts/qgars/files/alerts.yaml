# A plain Prometheus rule file. Each alert has an entry in docs/runbook.md.
# None is critical: a failed agent leaves the node to the kubelet.
groups:
  - name: qgars
    rules:
      - alert: QgarsAgentDown
        expr: max by (node) (up{app_kubernetes_io_name="qgars"}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The agent on {{ $labels.node }} does not answer.
          description: If it was killed, the pods it lowered stay lowered until it starts again.

      - alert: QgarsStandingDown
        expr: max by (node) (qgars_state{state=~"starting|standing_down"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The agent on {{ $labels.node }} is not managing its node.
          description: The node runs on the kubelet's weights. `qgars doctor` names the cause.

      - alert: QgarsSolverFallingBack
        expr: |
          sum by (node) (rate(qgars_solver_fallbacks_total[5m]))
            / sum by (node) (rate(qgars_solve_seconds_count[5m])) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The solver on {{ $labels.node }} fails over a quarter of the calls.
          description: A sort by backlog stands in for it.

      - alert: QgarsErrors
        expr: sum by (node, kind) (increase(qgars_errors_total[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The agent on {{ $labels.node }} keeps meeting {{ $labels.kind }} errors.
          description: Its log names the cause.

      - alert: QgarsNotHelping
        expr: |
          max by (node) (avg_over_time(qgars_trust_lambda[30m])) < 0.1
            and max by (node) (avg_over_time(qgars_contended[30m])) > 0.5
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.node }} is contended, and reweighting does not help it."
          description: The agent has gone back to shares by request. The node may need more CPU.
