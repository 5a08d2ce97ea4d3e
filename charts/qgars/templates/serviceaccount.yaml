apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "qgars.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
automountServiceAccountToken: false
