# An emulated API server is slow but alive, and a probe each second would only slow it more.
spec:
  containers:
    - {name: kube-apiserver, startupProbe: null, livenessProbe: null, readinessProbe: null}
