name: Lint and tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_call: # By the release.

permissions:
  contents: read

jobs:
  run:
    runs-on: ubuntu-24.04
    # As root on Debian 12, `make test` installs QEMU, the guest's kernel and Prometheus itself.
    container: python:3.11-bookworm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2 # For helm, kubectl and actionlint.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
