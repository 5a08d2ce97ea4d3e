{{- if .Values.kubelet.ca }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "qgars.name" . }}-kubelet-ca
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
data:
  kubelet-ca.crt: {{ .Values.kubelet.ca | quote }}
{{- end }}
