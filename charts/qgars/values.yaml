# A released chart names its own image. From a checkout, run `make image`, then load that on the
# nodes or push it to your registry.
image:
  repository: qgars
  tag: "" # Empty: the chart's appVersion.
  digest: "" # sha256:..., which takes the place of the tag.
  pullPolicy: IfNotPresent
  pullSecrets: [] # Names of Secrets.

# `observe` decides and reports, but writes nothing. `trial` enforces half of the time, and reports
# what that gained (docs/trial.md).
mode: enforce

# Any other setting of the agent (docs/settings.md). Most changes restart no pod. Check a file of
# values with `qgars config check FILE`. For example:
#   light_first: true
#   trial_period: 10m
#   cpu_burst: true
#   idle_search: true
#   trusted_namespaces: [shop, payments]
#   strict_tenants: true
#   rules:
#     - name: checkout
#       match: {namespace: shop, workload: checkout}
#       weight: 4
#   pools:
#     - name: databases
#       node_labels: {example.com/pool: databases}
#       settings: {mode: observe}
settings: {}

# A lowered pod gets an Event. `false` also drops the permission to create Events in every namespace.
podEvents: true

# `auto` reads pods from the kubelet, and from the API server where that fails.
# `kubelet` or `api` uses one alone, and drops the permission for the other.
podSource: auto
kubelet:
  port: 10250
  ca: "" # PEM of the CA that signs the kubelets' certificates. Empty: the cluster CA.
  skipVerify: false # Sends the agent's token to whoever answers on that port.

# The node's folder for the undo journal and the history. It must outlive the pod.
stateDir: /var/lib/qgars

# Neither container has a CPU limit: a throttled agent would act late just when it is needed.
agent:
  resources:
    # The agent uses far less CPU. Its request sets its weight, and so how soon it gets its turn.
    requests: {cpu: 220m, memory: 96Mi}
    limits: {memory: 384Mi}
  seLinuxOptions: {} # Where SELinux enforces: {type: spc_t}
# The sidecar. With `settings.ranker: sort` there is none.
solver:
  preload: false # Loads the annealer at start. The default settings never need it.
  resources:
    requests: {cpu: 30m, memory: 64Mi} # Ask for 160Mi where it anneals. The limit allows for that.
    limits: {memory: 384Mi}

# The chart creates this class. It evicts nothing, so on a full node the agent waits for room.
# Any other name is a class of yours; `system-node-critical` evicts pods to make room.
priorityClassName: qgars-non-preempting
nodeSelector: {} # Added to kubernetes.io/os=linux.
affinity: {} # EKS Fargate and virtual kubelets are left out whatever this says.
tolerations:
  - operator: Exists

# These pace the replacement of pods. A setting that restarts no pod reaches every node at once.
updateStrategy: {type: RollingUpdate} # Or OnDelete.
maxUnavailable: 10% # Of the nodes.
minReadySeconds: 0 # How long a new agent must stay Ready before the rollout goes on.

startupDelaySeconds: 2 # Before the first probe. Raise it on very slow nodes.
commonLabels: {} # On every object, and in no selector.
podLabels: {}
podAnnotations: {}

# These two need the Prometheus Operator's CRDs. `labels` are what your Prometheus selects by.
# Without a PodMonitor the pods carry prometheus.io/scrape annotations.
podMonitor:
  enabled: false
  interval: 15s
  labels: {}
prometheusRule:
  enabled: false
  runbookUrl: "" # Where your copy of docs/runbook.md is served.
  labels: {}

# A ConfigMap for each dashboard, for Grafana's dashboard sidecar.
dashboards:
  enabled: false
  labels: {grafana_dashboard: "1"}

# Admits only `from` and `helm test`, and only to the metrics port. Egress stays open.
# `kubectl qgars` comes through the API server, so add an ipBlock for that (docs/fleet.md).
networkPolicy:
  enabled: false
  from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
