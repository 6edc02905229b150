"""Sensor fault detection, and a loop's alarms."""
