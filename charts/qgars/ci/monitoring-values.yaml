podMonitor:
  enabled: true
  labels: {release: prometheus}
prometheusRule:
  enabled: true
  runbookUrl: https://wiki.example.com/qgars/runbook
  labels: {release: prometheus}
dashboards:
  enabled: true
networkPolicy:
  enabled: true
