settings:
  ranker: sort
  light_first: true
