apiVersion: v2
name: qgars
description: A node-level CPU scheduler that cuts tail latency by reweighting pod cgroups
type: application
# `make manifests` copies both from pyproject.toml.
version: 0.3.0
appVersion: "0.3.0"
kubeVersion: ">=1.25.0-0"
keywords: [scheduling, cgroups, latency]
