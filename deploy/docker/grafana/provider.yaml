apiVersion: 1
providers:
  - name: edge-agent
    type: file
    options:
      path: /etc/grafana/dashboards
