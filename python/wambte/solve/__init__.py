"""The transport solver as Python sees it, and what every method has in common."""
