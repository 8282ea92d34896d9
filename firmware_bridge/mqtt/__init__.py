"""The one MQTT client, on paho."""
