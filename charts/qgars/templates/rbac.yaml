{{- $name := include "qgars.name" . }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
rules:
  {{- if ne .Values.podSource "api" }}
  # The kubelet's /pods.
  - apiGroups: [""]
    resources: [nodes/pods]
    verbs: [get]
  {{- end }}
  {{- if ne .Values.podSource "kubelet" }}
  # The same list from the API server.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  {{- end }}
  # The node's qgars/paused annotation, and the labels that choose its pool.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list, watch]
  {{- if include "qgars.podEvents" . }}
  # An Event on a lowered pod lies in that pod's namespace.
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }}}
---
# `kubectl qgars pause` makes this ConfigMap. The chart does not, so no upgrade or sync undoes it.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-pause
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [{{ $name }}-pause]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-pause
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-pause}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }}}
---
# Kubernetes keeps the Events of nodes in `default`.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-events
  namespace: default
  labels: {{- include "qgars.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-events
  namespace: default
  labels: {{- include "qgars.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-events}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }}}
