global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: roomtrack
    static_configs:
      - targets:
          - fusion:7480
          - simulator:7480
          - edge-door:7480
          - edge-shelf:7480
          - edge-screen:7480
