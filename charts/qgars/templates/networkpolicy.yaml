{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "qgars.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "qgars.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 9477, protocol: TCP}
      from:
        - podSelector:
            matchLabels: {{- include "qgars.testSelector" . | nindent 14 }}
        {{- with .Values.networkPolicy.from }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
