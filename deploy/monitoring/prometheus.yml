# For the cluster in docker-compose.yml. The alerts and the dashboard expect the job's name.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gcsnode
    static_configs:
      - targets: ["node1:9319", "node2:9319", "node3:9319", "node4:9319", "node5:9319", "node6:9319"]
