"""The MQTT topics and payload types, for both sides."""
