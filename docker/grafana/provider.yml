apiVersion: 1
providers:
  - {name: givd, type: file, options: {path: /etc/grafana/dashboards}}
