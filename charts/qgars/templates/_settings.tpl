{{/*
Settings reach the agent in two ways. Those that it follows while it runs are a file in a
ConfigMap, so a change restarts nothing. The rest are variables, so a change rolls the pods.
`make manifests` copies the names of the rest from the agent to files/restart-settings.yaml.
*/}}

{{/* "true" or nothing. */}}
{{- define "qgars.podEvents" -}}
{{ if ne (toString .Values.podEvents) "false" }}true{{ end }}
{{- end }}

{{/*
"true" or nothing. The agents of these releases follow no file and refuse a setting that they do not
know. So where the values pin one, every setting is a variable, and the chart adds no newer ones.
*/}}
{{- define "qgars.olderAgent" -}}
{{ if has (dig "tag" "" .Values.image) (list "0.1.0" "0.2.0") }}true{{ end }}
{{- end }}

{{/* "true" or nothing. One DaemonSet serves every pool, so each pod mounts what any pool needs. */}}
{{- define "qgars.needsDebugfs" -}}
{{- $settings := .Values.settings | default dict }}
{{- $needed := $settings.idle_search }}
{{- range $settings.pools }}
{{- $needed = or $needed (.settings | default dict).idle_search }}
{{- end }}
{{- if $needed }}true{{ end }}
{{- end }}

{{/* Takes settings, and gives "true" or nothing. */}}
{{- define "qgars.trustsEverybody" -}}
{{- $trusted := kindIs "slice" .trusted_namespaces | ternary .trusted_namespaces (list "*") }}
{{- if and (has "*" $trusted) (not .strict_tenants) }}true{{ end }}
{{- end }}

{{/* As JSON: {"live": {...}, "restart": {...}}. */}}
{{- define "qgars.settings" -}}
{{- $needRestart := .Files.Get "files/restart-settings.yaml" | fromYamlArray }}
{{- $older := include "qgars.olderAgent" . | eq "true" }}
{{- $ownValues := dict "mode" .Values.mode }}
{{- if not $older }}
{{- $_ := set $ownValues "pod_events" (include "qgars.podEvents" . | eq "true") }}
{{- end }}
{{- $split := dict "live" dict "restart" dict }}
{{- range $given := list (.Values.settings | default dict) $ownValues }}
{{- range $name, $value := $given }}
{{- if not (kindIs "invalid" $value) }}
{{- $_ := set (or $older (has $name $needRestart) | ternary $split.restart $split.live) $name $value }}
{{- end }}
{{- end }}
{{- end }}
{{- toJson $split }}
{{- end }}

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
- name: QGARS_CONFIG
  value: /etc/qgars/settings.yaml
{{- if not (include "qgars.olderAgent" .) }}
- name: QGARS_FLEET_PAUSE
  value: {{ .Release.Namespace }}/{{ include "qgars.name" . }}-pause
{{- end }}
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
{{- if include "qgars.needsDebugfs" . }}
- name: QGARS_SCHED_FEATURES
  value: /host/sched-features
{{- end }}
{{- /* Each `$` is doubled, or the kubelet would expand a `$(NAME)` in the user's text. */}}
{{- range $name, $value := (include "qgars.settings" . | fromJson).restart }}
- name: QGARS_{{ upper $name }}
  value: {{ include "qgars.text" $value | replace "$" "$$" | quote }}
{{- end }}
{{- end }}
