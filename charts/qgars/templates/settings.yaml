apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "qgars.name" . }}-settings
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
data:
  settings.yaml: | {{- (include "qgars.settings" . | fromJson).live | toYaml | nindent 4 }}
