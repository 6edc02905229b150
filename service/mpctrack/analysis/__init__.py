"""Offline simulation, design reports and plots."""
