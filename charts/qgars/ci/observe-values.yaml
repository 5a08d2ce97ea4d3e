mode: observe
podSource: api
settings:
  epoch: 200ms
  window: 32
  cpu_idle: false
  seed: 4000000000
nodeSelector: {pool: canary}
tolerations: []
maxUnavailable: 1
