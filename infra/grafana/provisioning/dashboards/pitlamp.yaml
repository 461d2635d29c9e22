apiVersion: 1
providers:
  - name: Pitlamp
    type: file
    folder: Pitlamp
    options:
      path: /etc/grafana/dashboards
