{{- /* One ConfigMap each: `kubectl apply` copies an object into an annotation of at most 256 KiB. */}}
{{- if .Values.dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "qgars.name" $ }}-dashboard-{{ base $path | trimPrefix "qgars-" | trimSuffix ".json" }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "qgars.labelsWith" (list $ $.Values.dashboards.labels) | nindent 4 }}
data: {{- ($.Files.Glob $path).AsConfig | nindent 2 }}
{{- end }}
{{- end }}
