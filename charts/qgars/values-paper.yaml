# The paper's method as written, annealing included. It is for comparison, not for production:
#   helm install qgars charts/qgars -f charts/qgars/values-paper.yaml
# The agent's guarantees still hold: no weight goes above the kubelet's, and requests are kept.
# The paper gives no numbers for K, β, γ, ε or η, so those are ours.
settings:
  light_first: true # Services are ranked too, and not only put ahead of batch work.
  backlog_signal: pressure # The longest queue goes first. CPU pressure measures the queue.
  window: 16 # K, the most pods that are ranked.
  beta: 0.5 # Interference decays by e^-β with each rank between two pods.
  rank_scale: 0.1 # Well below e^-β, so interference counts and a sort is not the optimum.
  gamma: 1.5 # Rank r gets the weight γ^(K-r).
  epsilon: 0.01 # The weight of a pod outside the window.
  hedge: plain # Exponential weights, with no limit on λ.
  eta: 0.1 # The paper's best rate, √(8 ln 2 / T), for an episode of about a minute.
  cpu_idle: false # The paper isolates by weights alone.
  adaptive_epoch: false # Every epoch decides,
  solve_period: 0.1 # and every epoch asks the annealer.

solver:
  preload: true
  resources:
    requests: {cpu: 50m, memory: 160Mi} # Room for the annealer, which is always loaded.
