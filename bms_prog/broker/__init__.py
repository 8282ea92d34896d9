"""The gateway on MQTT: routes, publishing, peers, discovery and the embedded broker."""
