# The emergency restore: runs `qgars restore` once on every node, for when the agent cannot.
# It needs no kubelet, token or release, and refuses on a node whose agent still runs.
# Apply it in the agents' namespace, as docs/runbook.md shows. If you changed the chart's image,
# stateDir, pull secrets or SELinux options, change them here too.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: qgars-restore
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: qgars-restore}
  template:
    metadata:
      labels: {app.kubernetes.io/name: qgars-restore}
      annotations: {kubectl.kubernetes.io/default-container: restore}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 1
      nodeSelector: {kubernetes.io/os: linux}
      tolerations:
        - operator: Exists
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions:
                  - {key: eks.amazonaws.com/compute-type, operator: NotIn, values: [fargate]}
                  - {key: type, operator: NotIn, values: [virtual-kubelet]}
      securityContext:
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: find-features # For `idle_search`, as in the chart. A node may lack the file.
          image: qgars:0.3.0
          command:
            - sh
            - -ec
            - |
              cd /host/link
              target=/sys/kernel/debug/sched/features
              test -f /host$target || { target=absent; : > $target; }
              ln -sfn $target features
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: kernel, mountPath: /host/sys/kernel, readOnly: true}
            - {name: link, mountPath: /host/link}
        - name: restore
          image: qgars:0.3.0
          args: [restore, --cgroup-root=/host/cgroup, --state-dir=/var/lib/qgars]
          # No CPU request, so it fits on a full node. The memory request keeps it out of the
          # BestEffort group, which a busy node starves.
          resources:
            requests: {memory: 16Mi}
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
            - {name: features, mountPath: /host/sched-features}
      containers:
        - name: done # Ready means that this node is restored.
          image: qgars:0.3.0
          command: [sleep, infinity]
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      volumes:
        - name: cgroup
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        - name: state
          hostPath: {path: /var/lib/qgars, type: DirectoryOrCreate}
        - name: features
          hostPath: {path: /run/qgars-features/features}
        - name: link
          hostPath: {path: /run/qgars-features, type: DirectoryOrCreate}
        - name: kernel
          hostPath: {path: /sys/kernel, type: Directory}
