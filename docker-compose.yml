# A demonstration cluster on one host. See docs/deployment.md.
#
#   docker compose up -d
#   docker compose exec node1 gcsnode status
#   docker compose --profile monitoring up -d
#
# The nodes find each other through the name `nodes`, which lists them all. Containers share the
# host's oscillator, so each node emulates one of its own. The host's clock is never touched.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-node: &node
  <<: *confined
  build:
    context: .
    dockerfile: deploy/Dockerfile
  # Whichever node starts first makes the key. keygen writes it whole or not at all and never
  # overwrites, so a node that loses the race uses the winner's.
  command:
    - sh
    - -c
    - test -e "$$GCSNODE_KEY_FILE" || gcsnode keygen "$$GCSNODE_KEY_FILE"; exec gcsnode run
  healthcheck:
    test: [CMD, gcsnode, status]
    interval: 5s
    timeout: 5s
    start_period: 60s
  volumes:
    - key:/etc/gcsnode
    - /var/lib/gcsnode
  tmpfs:
    - /run/gcsnode:uid=7319,gid=7319,mode=0755,size=1m
  networks:
    mesh:
      aliases: [nodes]

x-environment: &environment
  GCSNODE_DISCOVERY_NAME: nodes
  GCSNODE_SERVE_METRICS: ":9319"

services:
  node1:
    <<: *node
    environment:
      <<: *environment
      GCSNODE_NAME: node1
      GCSNODE_EMULATE_DRIFT: 12ppm
      GCSNODE_EMULATE_OFFSET: 0s
  node2:
    <<: *node
    environment:
      <<: *environment
      GCSNODE_NAME: node2
      GCSNODE_EMULATE_DRIFT: -41ppm
      GCSNODE_EMULATE_OFFSET: 1.3s
  node3:
    <<: *node
    environment:
      <<: *environment
      GCSNODE_NAME: node3
      GCSNODE_EMULATE_DRIFT: 48ppm
      GCSNODE_EMULATE_OFFSET: -0.7s
  node4:
    <<: *node
    environment:
      <<: *environment
      GCSNODE_NAME: node4
      GCSNODE_EMULATE_DRIFT: -23ppm
      GCSNODE_EMULATE_OFFSET: 2s
  node5:
    <<: *node
    environment:
      <<: *environment
      GCSNODE_NAME: node5
      GCSNODE_EMULATE_DRIFT: 31ppm
      GCSNODE_EMULATE_OFFSET: -1.8s
  node6:
    <<: *node
    environment:
      <<: *environment
      GCSNODE_NAME: node6
      GCSNODE_EMULATE_DRIFT: -7ppm
      GCSNODE_EMULATE_OFFSET: 0.4s

  prometheus:
    <<: *confined
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - /prometheus
    ports: ["127.0.0.1:9090:9090"]
    networks: [mesh, monitoring]
  grafana:
    <<: *confined
    profiles: [monitoring]
    image: grafana/grafana:11.6.0
    environment:
      # Anyone on this host may look, and there is no account with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_LOG_MODE: console
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/gcsnode.json
    volumes:
      - ./deploy/monitoring/dashboard.json:/etc/grafana/dashboards/gcsnode.json:ro
      - ./deploy/monitoring/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/gcsnode.yml:ro
      - ./deploy/monitoring/grafana-datasource.yml:/etc/grafana/provisioning/datasources/gcsnode.yml:ro
      - /var/lib/grafana
    tmpfs: [/tmp]
    ports: ["127.0.0.1:3000:3000"]
    networks: [monitoring]

networks:
  mesh:
    internal: true
  monitoring: {}

volumes:
  key: {}
