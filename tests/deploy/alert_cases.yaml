# promtool test rules tests/deploy/alert_cases.yaml
# In each case node `bad` must fire, and no other node may.
rule_files: [../../charts/qgars/files/alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{app_kubernetes_io_name="qgars",node="bad"}', values: 1x4 0x20}
      - {series: 'up{app_kubernetes_io_name="qgars",node="upgraded"}', values: 1x15 0x2 1x10}
      - {series: 'up{app_kubernetes_io_name="other",node="other"}', values: 0x25}
    alert_rule_test:
      - {alertname: QgarsAgentDown, eval_time: 12m}
      - alertname: QgarsAgentDown
        eval_time: 18m
        exp_alerts:
          - exp_labels: {node: bad, severity: warning}
            exp_annotations:
              summary: The agent on bad does not answer.
              description: If it was killed, the pods it lowered stay lowered until it starts again.

  - interval: 1m
    input_series:
      - {series: 'qgars_state{state="standing_down",node="bad"}', values: 1x20}
      - {series: 'qgars_state{state="standing_down",node="paused"}', values: 0x20}
      - {series: 'qgars_state{state="paused",node="paused"}', values: 1x20}
    alert_rule_test:
      - {alertname: QgarsStandingDown, eval_time: 5m}
      - alertname: QgarsStandingDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {node: bad, severity: warning}
            exp_annotations:
              summary: The agent on bad is not managing its node.
              description: It lowers no pod meanwhile. `kubectl qgars status` names the cause.

  - interval: 1m
    input_series:
      - {series: 'qgars_solve_seconds_count{node="bad"}', values: 0+600x30}
      - {series: 'qgars_solver_fallbacks_total{reason="late",node="bad"}', values: 0+100x30}
      - {series: 'qgars_solver_fallbacks_total{reason="absent",node="bad"}', values: 0+100x30}
      - {series: 'qgars_solve_seconds_count{node="busy"}', values: 0+600x30}
      - {series: 'qgars_solver_fallbacks_total{reason="late",node="busy"}', values: 0+100x30}
    alert_rule_test:
      - {alertname: QgarsSolverFallingBack, eval_time: 10m}
      - alertname: QgarsSolverFallingBack
        eval_time: 25m
        exp_alerts:
          - exp_labels: {node: bad, severity: warning}
            exp_annotations:
              summary: The solver on bad fails over a quarter of the calls.
              description: A sort by urgency stands in for it.

  - interval: 1m
    input_series:
      - {series: 'qgars_errors_total{kind="write",node="bad"}', values: 0+1x60}
      - {series: 'qgars_errors_total{kind="write",node="once"}', values: 0x30 50x30}
    alert_rule_test:
      - {alertname: QgarsErrors, eval_time: 20m}
      - alertname: QgarsErrors
        eval_time: 35m
        exp_alerts:
          - exp_labels: {node: bad, kind: write, severity: warning}
            exp_annotations:
              summary: The agent on bad keeps meeting write errors.
              description: Its log names the cause.

  - interval: 1m
    input_series:
      - {series: 'qgars_trust_lambda{node="bad"}', values: 0.02x60}
      - {series: 'qgars_contended{node="bad"}', values: 1x60}
      - {series: 'qgars_trust_lambda{node="calm"}', values: 0.02x60}
      - {series: 'qgars_contended{node="calm"}', values: 0x60}
      - {series: 'qgars_trust_lambda{node="helped"}', values: 0.95x60}
      - {series: 'qgars_contended{node="helped"}', values: 1x60}
    alert_rule_test:
      - {alertname: QgarsNotHelping, eval_time: 20m}
      - alertname: QgarsNotHelping
        eval_time: 45m
        exp_alerts:
          - exp_labels: {node: bad, severity: info}
            exp_annotations:
              summary: bad is contended, and the agent distrusts its own rank.
              description: It no longer follows that rank for Jobs, for SLA weights or for light_first.

  - interval: 1m
    input_series:
      - {series: 'qgars_unrestored_values{node="bad"}', values: 2x10}
      - {series: 'qgars_unrestored_values{node="retried"}', values: 0x4 1 0x5}
    alert_rule_test:
      - {alertname: QgarsRestoreFailing, eval_time: 1m}
      - alertname: QgarsRestoreFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {node: bad, severity: warning}
            exp_annotations:
              summary: The agent on bad cannot restore the kubelet's values.
              description: Pods may still be lowered. `kubectl qgars status` names them.

  - interval: 1m
    input_series:
      # Hurt once before the first scrape, and again after 41 minutes.
      - {series: 'qgars_harm_releases_total{role="batch",node="bad"}', values: 1x40 2x30}
      - {series: 'qgars_harm_releases_total{role="batch",node="well"}', values: 0x70}
    alert_rule_test:
      - alertname: QgarsPodHurt
        eval_time: 2m
        exp_alerts: &hurt
          - exp_labels: {node: bad, severity: warning}
            exp_annotations:
              summary: A pod on bad restarted, failed or lost readiness while it was lowered.
              description: It has been released. The node's Events and the agent's log name it.
      - {alertname: QgarsPodHurt, eval_time: 30m}
      - {alertname: QgarsPodHurt, eval_time: 42m, exp_alerts: *hurt}
      - {alertname: QgarsPodHurt, eval_time: 60m}

  - interval: 1m
    input_series:
      - {series: 'qgars_limitation{limitation="empty_cgroups",effect="blocks",node="bad"}', values: 1x40}
      - {series: 'qgars_limitation{limitation="no_pressure",effect="weakens",node="bad"}', values: 1x40}
      - {series: 'qgars_limitation{limitation="empty_cgroups",effect="blocks",node="brief"}', values: 0x12 1x3 0x25}
      - {series: 'qgars_limitation{limitation="no_pressure",effect="weakens",node="brief"}', values: 0x40}
    alert_rule_test:
      - {alertname: QgarsCannotAct, eval_time: 5m}
      - alertname: QgarsCannotAct
        eval_time: 15m
        exp_alerts:
          - exp_labels: {node: bad, limitation: empty_cgroups, severity: warning}
            exp_annotations:
              summary: The agent on bad cannot act on pods (empty_cgroups).
              description: "`kubectl qgars status` gives the remedy."
      - {alertname: QgarsActingWithLess, eval_time: 15m}
      - alertname: QgarsActingWithLess
        eval_time: 35m
        exp_alerts:
          - exp_labels: {limitation: no_pressure, severity: info}
            exp_annotations:
              summary: Agents act with less (no_pressure) on 1 of the nodes.
              description: "`kubectl qgars status` gives the remedy."

  - interval: 1m
    input_series:
      - {series: 'kube_pod_status_phase{namespace="ops",pod="qgars-b4d2x",phase="Pending"}', values: 1x30}
      - {series: 'kube_pod_status_phase{namespace="ops",pod="qgars-n7w2x",phase="Pending"}', values: 0x15 1x3 0x10}
      - {series: 'kube_pod_status_phase{namespace="ops",pod="qgars-n7w2x",phase="Running"}', values: 1x30}
      - {series: 'kube_pod_status_phase{namespace="ops",pod="qgars-restore-x7k2p",phase="Pending"}', values: 1x30}
      - {series: 'kube_pod_status_phase{namespace="ops",pod="qgars-test",phase="Pending"}', values: 1x30}
      - {series: 'kube_daemonset_status_desired_number_scheduled{namespace="ops",daemonset="qgars"}', values: 5x30}
      - {series: 'kube_daemonset_status_current_number_scheduled{namespace="ops",daemonset="qgars"}', values: 3x30}
      - {series: 'kube_daemonset_status_desired_number_scheduled{namespace="well",daemonset="qgars"}', values: 5x30}
      - {series: 'kube_daemonset_status_current_number_scheduled{namespace="well",daemonset="qgars"}', values: 5x30}
      - {series: 'kube_daemonset_status_desired_number_scheduled{namespace="ops",daemonset="other"}', values: 5x30}
      - {series: 'kube_daemonset_status_current_number_scheduled{namespace="ops",daemonset="other"}', values: 1x30}
    alert_rule_test:
      - {alertname: QgarsAgentPending, eval_time: 10m}
      - alertname: QgarsAgentPending
        eval_time: 18m
        exp_alerts:
          - exp_labels: {namespace: ops, pod: qgars-b4d2x, severity: warning}
            exp_annotations:
              summary: The agent ops/qgars-b4d2x is Pending.
              description: Its node runs without an agent. `kubectl describe pod` names the cause.
      - {alertname: QgarsAgentMissing, eval_time: 10m}
      - alertname: QgarsAgentMissing
        eval_time: 18m
        exp_alerts:
          - exp_labels: {namespace: ops, daemonset: qgars, severity: warning}
            exp_annotations:
              summary: ops/qgars has no pod on 2 of its nodes.
              description: Those nodes run without an agent. `kubectl describe daemonset` names the cause.

  - interval: 1m
    input_series:
      # Its agent restarts after three hours, and it is resumed after seven.
      - {series: 'qgars_state{state="paused",node="bad",pod="a"}', values: 1x180 stale}
      - {series: 'qgars_state{state="paused",node="bad",pod="b"}', values: _x184 1x236 0x10}
      - {series: 'qgars_state{state="paused",node="resumed"}', values: 1x60 0x370}
    alert_rule_test:
      - {alertname: QgarsLeftPaused, eval_time: 5h}
      - alertname: QgarsLeftPaused
        eval_time: 6h10m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Nodes have been paused for 6 hours, 1 of them now.
              description: They run on the kubelet's values. `kubectl qgars status` says which, and what pauses them.
      - {alertname: QgarsLeftPaused, eval_time: 7h5m}

  - interval: 1m
    input_series:
      - {series: 'qgars_settings_refused{job="bad",node="a"}', values: 0 1x10 0x5}
      - {series: 'qgars_settings_refused{job="bad",node="b"}', values: 0 1x10 0x5}
      - {series: 'qgars_settings_refused{job="bad",node="c"}', values: 0x17}
      - {series: 'qgars_settings_refused{job="mended",node="d"}', values: 0x5 1x3 0x7}
    alert_rule_test:
      - {alertname: QgarsSettingsRefused, eval_time: 4m}
      - alertname: QgarsSettingsRefused
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: The agents of bad refuse their settings file on 2 of the nodes.
              description: They keep their last good settings. `kubectl qgars status` names the fault.
      - {alertname: QgarsSettingsRefused, eval_time: 14m}

  - interval: 1m
    input_series:
      - {series: 'qgars_info{job="versions",version="1",node="a"}', values: 1x130}
      - {series: 'qgars_info{job="versions",version="2",node="b"}', values: 1x130}
      - {series: 'qgars_settings_info{job="settings",digest="1",node="c"}', values: 1x130}
      - {series: 'qgars_settings_info{job="settings",digest="2",node="d"}', values: 1x130}
      - {series: 'qgars_settings_info{job="rolled",digest="3",node="e"}', values: 1x60}
      - {series: 'qgars_settings_info{job="rolled",digest="4",node="e"}', values: _x61 1x70}
      - {series: 'qgars_settings_info{job="rolled",digest="4",node="f"}', values: 1x130}
    alert_rule_test:
      - {alertname: QgarsMixedFleet, eval_time: 1h}
      - alertname: QgarsMixedFleet
        eval_time: 2h5m
        exp_alerts:
          - exp_labels: {job: versions, severity: warning}
            exp_annotations:
              summary: The agents of versions have run on mixed versions or settings for 2 hours.
              description: A rollout is stuck, or was never finished.
          - exp_labels: {job: settings, severity: warning}
            exp_annotations:
              summary: The agents of settings have run on mixed versions or settings for 2 hours.
              description: A rollout is stuck, or was never finished.
