{{- if .Values.dashboards.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "qgars.name" . }}-dashboards
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "qgars.labels" . | fromYaml) .Values.dashboards.labels | toYaml | nindent 4 }}
data: {{- (.Files.Glob "dashboards/*.json").AsConfig | nindent 2 }}
{{- end }}
