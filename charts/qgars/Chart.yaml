apiVersion: v2
name: qgars
description: A node-level CPU scheduler that cuts tail latency by reweighting pod cgroups
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.25.0-0"
keywords: [scheduling, cgroups, latency]
