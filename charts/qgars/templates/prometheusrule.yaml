{{- if .Values.prometheusRule.enabled }}
{{- $name := include "qgars.name" . }}
{{- $alerts := .Files.Get "files/alerts.yaml"
  | replace `pod=~"qgars-` (printf `namespace=%q, pod=~"%s-` .Release.Namespace $name)
  | replace `daemonset="qgars"` (printf `namespace=%q, daemonset=%q` .Release.Namespace $name)
  | fromYaml }}
{{- with $url := .Values.prometheusRule.runbookUrl }}
{{- range (first $alerts.groups).rules }}
{{- $_ := set .annotations "runbook_url" (printf "%s#%s" $url (lower .alert)) }}
{{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "qgars.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "qgars.labelsWith" (list . .Values.prometheusRule.labels) | nindent 4 }}
spec: {{- toYaml $alerts | nindent 2 }}
{{- end }}
