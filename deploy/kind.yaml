# kind create cluster --config deploy/kind.yaml
# One node: kind's nodes share the host's CPUs, so a second would only blur who contends with whom.
# The host must use cgroup v2.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
nodes:
  - role: control-plane
