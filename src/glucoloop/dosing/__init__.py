"""All that stands between the sensor and the pump."""
