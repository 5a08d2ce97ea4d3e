# Python runs about 25 times slower in the guest, so the agent gets the longest epoch and deadline.
settings:
  epoch: 500ms
  solver_deadline: 400ms
