"""InfluxDB, notifications and results on MQTT."""
