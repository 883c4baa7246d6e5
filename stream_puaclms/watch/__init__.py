"""Showing telemetry as it comes."""
