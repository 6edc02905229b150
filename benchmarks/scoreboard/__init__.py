"""Scores the alarms on seeded loops: false alarms, missed faults, delays and the cost to control.

It uses only the public interface, so it also runs on an earlier release.
"""
