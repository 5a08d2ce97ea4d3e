"""From shares to weights on the QoS tree, within what the ledger says is owed."""
