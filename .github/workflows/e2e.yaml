name: End-to-end tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_call: # By the release.

permissions:
  contents: read

jobs:
  kind:
    runs-on: ubuntu-24.04 # It has Docker, and cgroup v2.
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The upgrade starts from the last release's commit.
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: helm/kind-action@v1
        with:
          version: v0.32.0
          install_only: true
      - run: make e2e
      - uses: actions/upload-artifact@v4
        if: failure()
        with:
          name: kind-logs
          path: .cache/kind-logs
          include-hidden-files: true
