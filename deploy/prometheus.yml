# Prometheus for a controller that is set up as in docs/ports.md. Without TLS and tokens, leave out `scheme`,
# `tls_config` and `authorization`. File names are relative to this file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # Health. It has no series of paths, and so stays quick at any size.
  - job_name: gmanet
    params: {paths: [none]}
    scheme: https
    tls_config: {ca_file: ca.pem}
    authorization: {credentials_file: operator.token}
    static_configs:
      - targets: ["ctl.example.org:9653"]

  # Four series for each path. Above some 200 hosts, add `paths: [contracts]`, or hosts under `src` or `dst`.
  - job_name: gmanet-paths
    params: {health: ["no"]}
    scheme: https
    tls_config: {ca_file: ca.pem}
    authorization: {credentials_file: operator.token}
    static_configs:
      - targets: ["ctl.example.org:9653"]
