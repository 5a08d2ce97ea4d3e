image:
  repository: registry.example.com/qgars
  digest: sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef
mode: observe
podEvents: false
commonLabels: {team: platform}
minReadySeconds: 30
updateStrategy: {type: OnDelete}
settings:
  trusted_namespaces: [shop]
  strict_tenants: true
  pools:
    - name: canary
      node_labels: {example.com/pool: canary}
      settings: {mode: enforce, light_first: true}
