# Rendered from charts/qgars by `make manifests`. Apply with `kubectl apply -f deploy/qgars.yaml`.
---
# Source: qgars/templates/priorityclass.yaml
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: qgars-non-preempting
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
description: Q-GARS agents take the first room that a node has, and evict nothing to get it.
preemptionPolicy: Never
value: 1000000000 # The highest below the system's own classes.
---
# Source: qgars/templates/serviceaccount.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: qgars
  namespace: "kube-system"
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
automountServiceAccountToken: false
---
# Source: qgars/templates/settings.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: qgars-settings
  namespace: "kube-system"
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
data:
  settings.yaml: |
    mode: enforce
    pod_events: true
---
# Source: qgars/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: qgars
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
rules:
  # The kubelet's /pods.
  - apiGroups: [""]
    resources: [nodes/pods]
    verbs: [get]
  # The same list from the API server.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  # The node's qgars/paused annotation, and the labels that choose its pool.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list, watch]
  # An Event on a lowered pod lies in that pod's namespace.
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
---
# Source: qgars/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: qgars
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: qgars}
subjects:
  - {kind: ServiceAccount, name: qgars, namespace: "kube-system"}
---
# Source: qgars/templates/rbac.yaml
# `kubectl qgars pause` makes this ConfigMap. The chart does not, so no upgrade or sync undoes it.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: qgars-pause
  namespace: "kube-system"
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
rules:
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [qgars-pause]
    verbs: [get, list, watch]
---
# Source: qgars/templates/rbac.yaml
# Kubernetes keeps the Events of nodes in `default`.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: qgars-events
  namespace: default
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
rules:
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
---
# Source: qgars/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: qgars-pause
  namespace: "kube-system"
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: qgars-pause}
subjects:
  - {kind: ServiceAccount, name: qgars, namespace: "kube-system"}
---
# Source: qgars/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: qgars-events
  namespace: default
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: qgars-events}
subjects:
  - {kind: ServiceAccount, name: qgars, namespace: "kube-system"}
---
# Source: qgars/templates/daemonset.yaml
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: qgars
  namespace: "kube-system"
  labels:
    app.kubernetes.io/instance: qgars
    app.kubernetes.io/name: qgars
    app.kubernetes.io/version: 0.3.0
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: qgars
      app.kubernetes.io/instance: "qgars"
  minReadySeconds: 0
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 0 # A second agent on a node refuses to start.
      maxUnavailable: "10%"
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: qgars
        app.kubernetes.io/name: qgars
        app.kubernetes.io/version: 0.3.0
      annotations:
        kubectl.kubernetes.io/default-container: agent
        prometheus.io/port: "9477"
        prometheus.io/scrape: "true"
    spec:
      serviceAccountName: qgars
      automountServiceAccountToken: false # Only the agent gets one, below.
      enableServiceLinks: false # A Service named qgars would inject QGARS_* variables.
      priorityClassName: "qgars-non-preempting"
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
            - matchExpressions:
              - key: eks.amazonaws.com/compute-type
                operator: NotIn
                values:
                - fargate
              - key: type
                operator: NotIn
                values:
                - virtual-kubelet
      securityContext:
        runAsUser: 65532 # containerd refuses a sandbox that has a group and no user.
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: agent
          image: "qgars:0.3.0"
          imagePullPolicy: IfNotPresent
          args: [agent]
          env:
            - name: HOST_IP
              valueFrom:
                fieldRef: {fieldPath: status.hostIP}
            - name: QGARS_NODE_NAME
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            - name: QGARS_POD_UID
              valueFrom:
                fieldRef: {fieldPath: metadata.uid}
            - name: QGARS_CONFIG
              value: /etc/qgars/settings.yaml
            - name: QGARS_FLEET_PAUSE
              value: kube-system/qgars-pause
            - name: QGARS_CGROUP_ROOT
              value: /host/cgroup
            - name: QGARS_STATE_DIR
              value: /var/lib/qgars
            - name: QGARS_SOLVER
              value: unix:/run/qgars/solver.sock
            - name: QGARS_METRICS_ADDRESS
              value: ":9477"
            - name: QGARS_POD_SOURCE
              value: auto
            - name: QGARS_KUBELET_URL
              value: https://$(HOST_IP):10250
            - name: QGARS_API_URL
              value: https://$(KUBERNETES_SERVICE_HOST):$(KUBERNETES_SERVICE_PORT)
            - name: QGARS_CLUSTER_CA_FILE
              value: /run/credentials/ca.crt
            - name: QGARS_TOKEN_FILE
              value: /run/credentials/token
          ports:
            - {name: metrics, containerPort: 9477}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            initialDelaySeconds: 2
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
          resources:
            limits:
              memory: 384Mi
            requests:
              cpu: 220m
              memory: 96Mi
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsUser: 0 # The owner of the cgroup files; it needs no capability.
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: cgroup, mountPath: /host/cgroup}
            - {name: state, mountPath: /var/lib/qgars}
            - {name: socket, mountPath: /run/qgars, readOnly: true}
            # The whole folder, since the kubelet never updates a subPath.
            - {name: settings, mountPath: /etc/qgars, readOnly: true}
            - {name: credentials, mountPath: /run/credentials, readOnly: true}
        - name: solver
          image: "qgars:0.3.0"
          imagePullPolicy: IfNotPresent
          args: [solver, --listen, "unix:/run/qgars/solver.sock"]
          startupProbe:
            exec:
              command: [qgars, solver, --check, "unix:/run/qgars/solver.sock"]
            initialDelaySeconds: 2
            periodSeconds: 5
            timeoutSeconds: 60
            failureThreshold: 60
          livenessProbe: # Rare: each one starts Python, and the agent gets by without the solver.
            exec:
              command: [qgars, solver, --check, "unix:/run/qgars/solver.sock"]
            periodSeconds: 120
            timeoutSeconds: 60
            failureThreshold: 2
          resources:
            limits:
              memory: 384Mi
            requests:
              cpu: 30m
              memory: 64Mi
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: socket, mountPath: /run/qgars}
      volumes:
        - name: cgroup
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        - name: state
          hostPath: {path: "/var/lib/qgars", type: DirectoryOrCreate}
        - name: socket
          emptyDir: {medium: Memory, sizeLimit: 16Mi}
        - name: settings
          configMap:
            name: qgars-settings
        - name: credentials
          projected:
            sources:
              - serviceAccountToken: {path: token, expirationSeconds: 3600}
              - configMap:
                  name: kube-root-ca.crt
                  items: [{key: ca.crt, path: ca.crt}]
