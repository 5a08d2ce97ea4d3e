image:
  repository: registry.example.com/qgars
  tag: "1"
  pullSecrets: [registry]
podSource: kubelet
kubelet:
  ca: |
    -----BEGIN CERTIFICATE-----
    placeholder
    -----END CERTIFICATE-----
agent:
  seLinuxOptions: {type: spc_t}
podLabels: {team: platform}
podAnnotations: {example.com/note: "true"}
