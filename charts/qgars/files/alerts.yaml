# A plain Prometheus rule file. Each alert has an entry in docs/runbook.md.
# None is critical: at worst, pods that were meant to yield go on yielding.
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

      # An agent that never started is never scraped, so these two need kube-state-metrics.
      # The chart fills in its own DaemonSet's name and namespace.
      - alert: QgarsAgentPending
        # A generated suffix has no vowel, which leaves out the pod of `helm test`.
        expr: max by (namespace, pod) (kube_pod_status_phase{pod=~"qgars-[^-aeiou]+", phase="Pending"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The agent {{ $labels.namespace }}/{{ $labels.pod }} is Pending.
          description: Its node runs without an agent. `kubectl describe pod` names the cause.

      - alert: QgarsAgentMissing
        expr: |
          max by (namespace, daemonset) (
            kube_daemonset_status_desired_number_scheduled{daemonset="qgars"}
              - kube_daemonset_status_current_number_scheduled
          ) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.daemonset }} has no pod on {{ $value }} of its nodes."
          description: Those nodes run without an agent. `kubectl describe daemonset` names the cause.

      - alert: QgarsLeftPaused
        # One alert for the fleet, which an agent's restart does not reset.
        expr: count(max by (node) (last_over_time(qgars_state{state="paused"}[10m])) == 1)
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: Nodes have been paused for 6 hours, {{ $value }} of them now.
          description: They run on the kubelet's values. `kubectl qgars status` says which, and what pauses them.

      - alert: QgarsMixedFleet
        # By job, since two releases may differ on purpose.
        expr: |
          count by (job) (count by (job, version) (qgars_info)) > 1
            or count by (job) (count by (job, digest) (qgars_settings_info)) > 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: The agents of {{ $labels.job }} have run on mixed versions or settings for 2 hours.
          description: A rollout is stuck, or was never finished.

      - alert: QgarsSettingsRefused
        # By job and not by node, since a release's agents share their settings file.
        expr: count by (job) (qgars_settings_refused == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The agents of {{ $labels.job }} refuse their settings file on {{ $value }} of the nodes.
          description: They keep their last good settings. `kubectl qgars status` names the fault.

      - alert: QgarsStandingDown
        expr: max by (node) (qgars_state{state=~"starting|standing_down"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The agent on {{ $labels.node }} is not managing its node.
          description: It lowers no pod meanwhile. `kubectl qgars status` names the cause.

      - alert: QgarsRestoreFailing
        expr: max by (node) (qgars_unrestored_values) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The agent on {{ $labels.node }} cannot restore the kubelet's values.
          description: Pods may still be lowered. `kubectl qgars status` names them.

      - alert: QgarsPodHurt
        # The second half covers harm that came before an agent's first scrape.
        expr: |
          sum by (node) (increase(qgars_harm_releases_total[15m])) > 0
            or sum by (node) (
              qgars_harm_releases_total
                unless last_over_time(qgars_harm_releases_total[1d] offset 15m)
            ) > 0
        labels: {severity: warning}
        annotations:
          summary: A pod on {{ $labels.node }} restarted, failed or lost readiness while it was lowered.
          description: It has been released. The node's Events and the agent's log name it.

      - alert: QgarsCannotAct
        expr: max by (node, limitation) (qgars_limitation{effect="blocks"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The agent on {{ $labels.node }} cannot act on pods ({{ $labels.limitation }}).
          description: "`kubectl qgars status` gives the remedy."

      - alert: QgarsActingWithLess
        # By cause and not by node, since a fleet's nodes share a kernel.
        expr: count by (limitation) (qgars_limitation{effect="weakens"} == 1)
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Agents act with less ({{ $labels.limitation }}) on {{ $value }} of the nodes.
          description: "`kubectl qgars status` gives the remedy."

      - alert: QgarsSolverFallingBack
        expr: |
          sum by (node) (rate(qgars_solver_fallbacks_total[5m]))
            / sum by (node) (rate(qgars_solve_seconds_count[5m])) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The solver on {{ $labels.node }} fails over a quarter of the calls.
          description: A sort by urgency stands in for it.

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
          summary: "{{ $labels.node }} is contended, and the agent distrusts its own rank."
          description: It no longer follows that rank for Jobs, for SLA weights or for light_first.
