# kind insists on creating something from this file. connect-pods makes the real network.
apiVersion: v1
kind: ConfigMap
metadata: {name: pod-network, namespace: kube-system}
