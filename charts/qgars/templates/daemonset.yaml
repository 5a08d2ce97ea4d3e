{{- $sidecar := ne (.Values.settings | default dict | dig "ranker" "solver" | toString) "sort" -}}
{{- $idleSearch := include "qgars.needsDebugfs" . -}}
{{- $strategy := .Values.updateStrategy | default dict -}}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ include "qgars.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "qgars.labels" . | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "qgars.selector" . | nindent 6 }}
  minReadySeconds: {{ .Values.minReadySeconds | int }}
  updateStrategy:
    {{- if eq (toString $strategy.type) "OnDelete" }}
    type: OnDelete
    {{- else }}
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 0 # A second agent on a node refuses to start.
      maxUnavailable: {{ ($strategy.rollingUpdate | default dict).maxUnavailable | default .Values.maxUnavailable | toJson }}
    {{- end }}
  template:
    metadata:
      labels: {{- include "qgars.labelsWith" (list . .Values.podLabels) | nindent 8 }}
      {{- $annotations := dict "kubectl.kubernetes.io/default-container" "agent" }}
      {{- if not .Values.podMonitor.enabled }}
      {{- $annotations = merge $annotations (dict "prometheus.io/scrape" "true" "prometheus.io/port" "9477") }}
      {{- end }}
      {{- with .Values.kubelet.ca }}
      {{- $annotations = set $annotations "checksum/kubelet-ca" (sha256sum .) }}
      {{- end }}
      annotations: {{- mergeOverwrite $annotations .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ include "qgars.name" . }}
      automountServiceAccountToken: false # Only the agent gets one, below.
      enableServiceLinks: false # A Service named qgars would inject QGARS_* variables.
      priorityClassName: {{ .Values.priorityClassName | quote }}
      nodeSelector: {{- merge (dict "kubernetes.io/os" "linux") .Values.nodeSelector | toYaml | nindent 8 }}
      tolerations: {{- toYaml (.Values.tolerations | default list) | nindent 8 }}
      affinity: {{- include "qgars.affinity" .Values.affinity | nindent 8 }}
      {{- if .Values.image.pullSecrets }}
      {{- include "qgars.pullSecrets" . | nindent 6 }}
      {{- end }}
      securityContext:
        runAsUser: 65532 # containerd refuses a sandbox that has a group and no user.
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      {{- if $idleSearch }}
      # A pod whose hostPath is missing never starts. So the agent mounts a link, which this points
      # at the kernel's file if the node has one, and otherwise at an empty file.
      initContainers:
        - name: find-features
          {{- include "qgars.image" . | nindent 10 }}
          command:
            - sh
            - -ec
            - |
              cd /host/link
              target=/sys/kernel/debug/sched/features
              test -f /host$target || { target=absent; : > $target; }
              ln -sfn $target features
          resources: {{- toYaml .Values.agent.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext: {{- include "qgars.agentSecurity" . | nindent 12 }}
          volumeMounts:
            - {name: kernel, mountPath: /host/sys/kernel, readOnly: true}
            - {name: link, mountPath: /host/link}
      {{- end }}
      containers:
        - name: agent
          {{- include "qgars.image" . | nindent 10 }}
          args: [agent]
          env: {{- include "qgars.agentEnv" . | nindent 12 }}
          ports:
            - {name: metrics, containerPort: 9477}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            initialDelaySeconds: {{ .Values.startupDelaySeconds }}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{- toYaml .Values.agent.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext: {{- include "qgars.agentSecurity" . | nindent 12 }}
          volumeMounts:
            - {name: cgroup, mountPath: /host/cgroup}
            - {name: state, mountPath: /var/lib/qgars}
            {{- if $idleSearch }}
            - {name: features, mountPath: /host/sched-features}
            {{- end }}
            {{- if $sidecar }}
            - {name: socket, mountPath: /run/qgars, readOnly: true}
            {{- end }}
            # The whole folder, since the kubelet never updates a subPath.
            - {name: settings, mountPath: /etc/qgars, readOnly: true}
            - {name: credentials, mountPath: /run/credentials, readOnly: true}
        {{- if $sidecar }}
        - name: solver
          {{- include "qgars.image" . | nindent 10 }}
          args: [solver, --listen, "unix:/run/qgars/solver.sock"{{ if .Values.solver.preload }}, --preload{{ end }}]
          startupProbe:
            exec:
              command: [qgars, solver, --check, "unix:/run/qgars/solver.sock"]
            initialDelaySeconds: {{ .Values.startupDelaySeconds }}
            periodSeconds: 5
            timeoutSeconds: 60
            failureThreshold: 60
          livenessProbe: # Rare: each one starts Python, and the agent gets by without the solver.
            exec:
              command: [qgars, solver, --check, "unix:/run/qgars/solver.sock"]
            periodSeconds: 120
            timeoutSeconds: 60
            failureThreshold: 2
          resources: {{- toYaml .Values.solver.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsNonRoot: true
            {{- include "qgars.lockedDown" . | nindent 12 }}
          volumeMounts:
            - {name: socket, mountPath: /run/qgars}
        {{- end }}
      volumes:
        - name: cgroup
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        - name: state
          hostPath: {path: {{ .Values.stateDir | quote }}, type: DirectoryOrCreate}
        {{- if $idleSearch }}
        - name: features
          hostPath: {path: /run/qgars-features/features}
        - name: link # Not in stateDir, where the agent could point it at any file of the node.
          hostPath: {path: /run/qgars-features, type: DirectoryOrCreate}
        - name: kernel
          hostPath: {path: /sys/kernel, type: Directory}
        {{- end }}
        {{- if $sidecar }}
        - name: socket
          emptyDir: {medium: Memory, sizeLimit: 16Mi}
        {{- end }}
        - name: settings
          configMap:
            name: {{ include "qgars.name" . }}-settings
        - name: credentials
          projected:
            sources:
              - serviceAccountToken: {path: token, expirationSeconds: 3600}
              - configMap:
                  name: kube-root-ca.crt
                  items: [{key: ca.crt, path: ca.crt}]
              {{- if .Values.kubelet.ca }}
              - configMap:
                  name: {{ include "qgars.name" . }}-kubelet-ca
              {{- end }}
