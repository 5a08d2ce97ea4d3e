# kubeadm's probes ask for paths that Debian's etcd 3.4 does not serve.
spec:
  containers:
    - {name: etcd, startupProbe: null, livenessProbe: null, readinessProbe: null}
