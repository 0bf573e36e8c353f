# InfluxQL, so that the dashboard also serves InfluxDB 1.x. InfluxDB 2 offers each bucket as a database.
apiVersion: 1
datasources:
  - name: InfluxDB
    uid: edge-agent
    type: influxdb
    access: proxy
    isDefault: true
    url: http://influxdb:8086
    jsonData:
      dbName: plant
      httpMode: POST
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Token $INFLUXDB_TOKEN
