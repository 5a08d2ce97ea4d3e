# kind create cluster --config deploy/kind.yaml
# The host must use cgroup v2. The nodes share its CPUs, so the tests keep their Jobs frozen
# whenever they need no contention.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
nodes:
  - role: control-plane
  - role: worker
