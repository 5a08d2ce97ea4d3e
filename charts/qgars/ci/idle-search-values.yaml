settings:
  idle_search: true
