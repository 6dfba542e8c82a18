"""How plans leave the service: metrics, HTTP, MQTT and reports."""
