"""The agent's first process. It runs the loop as its child, and restores when the loop cannot.

    qgars agent ── reads the settings, then becomes ── the watchdog ── starts ── the loop
                                                            └───── heartbeat ──────┘

It imports only the standard library and the reconciler, which keeps it small. Start reading at
`Watchdog.run` in `supervisor.py`.
"""
