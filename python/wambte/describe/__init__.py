"""Descriptions of a scanner, an object, a scan and the settings. Each checks its own values."""
