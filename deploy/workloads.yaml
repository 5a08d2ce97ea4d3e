# A service and a batch job that contend for one node, with equal requests and no annotations.
# The batch job keeps every core of its node busy: use a test cluster.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: service
spec:
  selector:
    matchLabels: {app: service}
  template:
    metadata:
      labels: {app: service}
    spec:
      terminationGracePeriodSeconds: 1
      containers:
        - name: work
          image: docker.io/library/busybox:1.37
          command:
            - sh
            - -c
            - while :; do i=0; while [ $i -lt 300 ]; do i=$((i + 1)); done; sleep 0.5; done
          resources:
            requests: {cpu: 250m, memory: 32Mi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: batch
spec:
  selector:
    matchLabels: {app: batch}
  template:
    metadata:
      labels: {app: batch}
    spec:
      terminationGracePeriodSeconds: 1
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app: service}
      containers:
        - name: work
          image: docker.io/library/busybox:1.37
          command:
            - sh
            - -c
            - for core in $(seq $(nproc)) spare; do while :; do :; done & done; wait
          resources:
            requests: {cpu: 250m, memory: 32Mi}
