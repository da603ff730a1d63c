global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: givd
    static_configs:
      - targets: ["api-1:8000", "api-2:8000"]
