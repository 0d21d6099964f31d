apiVersion: 1
providers:
  - name: gcsnode
    type: file
    options:
      path: /etc/grafana/dashboards
