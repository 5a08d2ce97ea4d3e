"""`qgars fleet assess`: whether Q-GARS would help, from what a cluster shows without it.

`assessor` reads each node's `usage` from a `kubelet` or from `prometheus`. `causes` says who waited
for what on one node, `pool` adds the nodes up, and `values` turns that into the chart's values.
"""
