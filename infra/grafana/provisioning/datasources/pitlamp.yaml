# Grafana fills these in from its environment. See docs/reference/outputs.md.
apiVersion: 1
datasources:
  - name: Pitlamp
    uid: pitlamp
    type: postgres
    url: $PITLAMP_SQL_ADDRESS
    user: $PITLAMP_SQL_USER
    secureJsonData:
      password: $PITLAMP_SQL_PASSWORD
    jsonData:
      database: $PITLAMP_SQL_DATABASE
      sslmode: $PITLAMP_SQL_SSLMODE
      postgresVersion: 1500
      maxOpenConns: 8 # a reader may have 10
