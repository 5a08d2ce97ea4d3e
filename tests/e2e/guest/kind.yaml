# deploy/kind.yaml as the guest needs it. __main__.py fills in the port and the cgroup drivers.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
networking:
  apiServerAddress: 0.0.0.0 # In the guest. The host forwards its own loopback port of that number.
  apiServerPort: $api_port
  kubeProxyMode: none # node/connect-pods stands in for it.
nodes:
  - role: control-plane
    extraMounts: [{hostPath: /nodes/$control_plane_driver, containerPath: /node}]
  - role: worker
    extraMounts: [{hostPath: /nodes/$worker_driver, containerPath: /node}]
kubeadmConfigPatches:
  - |
    kind: InitConfiguration
    skipPhases: [preflight, addon/coredns, addon/kube-proxy]
    patches: {directory: /etc/kubeadm-patches}
  - |
    kind: JoinConfiguration
    skipPhases: [preflight]
  - | # An emulated control plane is slow: it gets long deadlines and as little work as possible.
    kind: ClusterConfiguration
    imageRepository: localhost/kubernetes
    etcd:
      local:
        imageTag: 3.4.23
        extraArgs: {heartbeat-interval: "500", election-timeout: "2500"}
    apiServer:
      timeoutForControlPlane: 15m
      extraArgs:
        watch-cache: "false"
        enable-priority-and-fairness: "false"
        request-timeout: 5m
        etcd-compaction-interval: "0"
        etcd-healthcheck-timeout: 1m
        etcd-readycheck-timeout: 1m
    controllerManager:
      extraArgs:
        leader-elect: "false"
        node-monitor-grace-period: 1h
        controllers: "bootstrapsigner,csrapproving,csrsigning,daemonset,deployment,replicaset,job,\
          garbagecollector,namespace,serviceaccount,nodelifecycle,root-ca-cert-publisher"
    scheduler:
      extraArgs: {leader-elect: "false"}
  - |
    kind: KubeletConfiguration
    runtimeRequestTimeout: 10m
    makeIPTablesUtilChains: false
    localStorageCapacityIsolation: false
