{{- define "qgars.name" -}}
{{- $name := contains "qgars" .Release.Name | ternary .Release.Name (printf "%s-qgars" .Release.Name) -}}
{{- $name | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "qgars.selector" -}}
app.kubernetes.io/name: qgars
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "qgars.labels" -}}
{{ include "qgars.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{/* Labels of the `helm test` pod, which the DaemonSet and the PodMonitor must not select. */}}
{{- define "qgars.testLabels" -}}
app.kubernetes.io/name: qgars-test
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "qgars.image" -}}
image: {{ printf "%s:%v" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{- define "qgars.pullSecrets" -}}
imagePullSecrets:
  {{- range .Values.image.pullSecrets }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}

{{/*
The given affinity, less the nodes that have no host to mount: a pod there would never start, and
would hold up every rollout. A node needs to match only one term, so each term gets the exclusions.
*/}}
{{- define "qgars.affinity" -}}
{{- $exclusions := list
  (dict "key" "eks.amazonaws.com/compute-type" "operator" "NotIn" "values" (list "fargate"))
  (dict "key" "type" "operator" "NotIn" "values" (list "virtual-kubelet")) }}
{{- $affinity := deepCopy (. | default dict) }}
{{- $nodes := $affinity.nodeAffinity | default dict }}
{{- $required := $nodes.requiredDuringSchedulingIgnoredDuringExecution | default dict }}
{{- $terms := $required.nodeSelectorTerms | default (list (dict "matchExpressions" $exclusions)) }}
{{- range $required.nodeSelectorTerms }}
{{- if or .matchExpressions .matchFields }}{{/* An empty term matches no node, and stays so. */}}
{{- $_ := set . "matchExpressions" (concat (.matchExpressions | default list) $exclusions) }}
{{- end }}
{{- end }}
{{- $_ := set $nodes "requiredDuringSchedulingIgnoredDuringExecution" (dict "nodeSelectorTerms" $terms) }}
{{- set $affinity "nodeAffinity" $nodes | toYaml }}
{{- end }}

{{- define "qgars.lockedDown" -}}
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities:
  drop: [ALL]
{{- end }}

{{- define "qgars.agentSecurity" -}}
runAsUser: 0 # The owner of the cgroup files; it needs no capability.
{{ include "qgars.lockedDown" . }}
{{- with .Values.agent.seLinuxOptions }}
seLinuxOptions: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/*
Settings travel as variables, so a change rolls the pods, and `kubectl exec ... qgars doctor`
sees what the agent sees. Lists travel as JSON. Each `$` is doubled, or the kubelet would expand
a `$(NAME)` in the user's text.
*/}}
{{- define "qgars.agentEnv" -}}
- name: HOST_IP
  valueFrom:
    fieldRef: {fieldPath: status.hostIP}
- name: QGARS_NODE_NAME
  valueFrom:
    fieldRef: {fieldPath: spec.nodeName}
- name: QGARS_POD_UID
  valueFrom:
    fieldRef: {fieldPath: metadata.uid}
- name: QGARS_MODE
  value: {{ .Values.mode }}
- name: QGARS_CGROUP_ROOT
  value: /host/cgroup
- name: QGARS_STATE_DIR
  value: /var/lib/qgars
- name: QGARS_SOLVER
  value: unix:/run/qgars/solver.sock
- name: QGARS_METRICS_ADDRESS
  value: ":9477"
- name: QGARS_POD_SOURCE
  value: {{ .Values.podSource }}
- name: QGARS_KUBELET_URL
  value: https://$(HOST_IP):{{ .Values.kubelet.port }}
- name: QGARS_API_URL
  value: https://$(KUBERNETES_SERVICE_HOST):$(KUBERNETES_SERVICE_PORT)
- name: QGARS_CLUSTER_CA_FILE
  value: /run/credentials/ca.crt
- name: QGARS_TOKEN_FILE
  value: /run/credentials/token
{{- if .Values.kubelet.ca }}
- name: QGARS_KUBELET_CA_FILE
  value: /run/credentials/kubelet-ca.crt
{{- end }}
{{- if .Values.kubelet.skipVerify }}
- name: QGARS_KUBELET_SKIP_VERIFY
  value: "true"
{{- end }}
{{- if .Values.settings | default dict | dig "idle_search" false }}
- name: QGARS_SCHED_FEATURES
  value: /host/sched-features
{{- end }}
{{- range $name, $value := .Values.settings }}
{{- if not (kindIs "invalid" $value) }}
- name: QGARS_{{ upper $name }}
  value: {{ kindIs "string" $value | ternary $value (toJson $value) | replace "$" "$$" | quote }}
{{- end }}
{{- end }}
{{- end }}
