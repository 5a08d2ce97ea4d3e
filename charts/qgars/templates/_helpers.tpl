{{/*
`helm upgrade --reuse-values` renders these templates with an older chart's defaults. So a value
that was added since 0.1.0 may be missing, and each template has a default of its own for it.
*/}}

{{- define "qgars.name" -}}
{{- $name := contains "qgars" .Release.Name | ternary .Release.Name (printf "%s-qgars" .Release.Name) -}}
{{- $name | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "qgars.selector" -}}
app.kubernetes.io/name: qgars
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes the context and more labels. The chart's own beat those, and those beat commonLabels. */}}
{{- define "qgars.labelsWith" -}}
{{- $root := first . }}
{{- $own := set (include "qgars.selector" $root | fromYaml) "app.kubernetes.io/version" $root.Chart.AppVersion }}
{{- merge $own (last . | default dict) ($root.Values.commonLabels | default dict) | toYaml }}
{{- end }}

{{- define "qgars.labels" -}}
{{ include "qgars.labelsWith" (list . dict) }}
{{- end }}

{{/* For the `helm test` pod, which the DaemonSet and the PodMonitor must not select. */}}
{{- define "qgars.testSelector" -}}
app.kubernetes.io/name: qgars-test
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "qgars.testLabels" -}}
{{ merge (include "qgars.testSelector" . | fromYaml) (.Values.commonLabels | default dict) | toYaml }}
{{- end }}

{{/* Helm reads a number in a values file as a float, and would print 20261224 as 2.0261224e+07. */}}
{{- define "qgars.text" -}}
{{ kindIs "string" . | ternary . (toJson .) }}
{{- end }}

{{- define "qgars.imageTag" -}}
{{- $tag := dig "tag" "" .Values.image }}
{{- if kindIs "float64" $tag }}
{{- if ge $tag 1e15 }}{{/* From about here a float loses digits. */}}
{{- fail "image.tag was read as a number, and is too long for one: put it in quotes" }}
{{- end }}
{{- end }}
{{- include "qgars.text" $tag | default .Chart.AppVersion }}
{{- end }}

{{- define "qgars.image" -}}
{{- $image := .Values.image -}}
{{- if $image.digest -}}
image: {{ printf "%s@%s" $image.repository $image.digest | quote }}
{{- else -}}
image: {{ printf "%s:%s" $image.repository (include "qgars.imageTag" .) | quote }}
{{- end }}
imagePullPolicy: {{ $image.pullPolicy }}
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
