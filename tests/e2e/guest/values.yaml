# Python runs about 25 times slower in the guest, so the agent gets more time and more CPU.
settings:
  epoch: 500ms
  solver_deadline: 250ms
startupDelaySeconds: 50
agent:
  resources:
    requests: {cpu: 600m}
solver:
  resources:
    requests: {cpu: 400m}
