"""Text files as people and scanners write them: tables, lists by view, settings, and names of materials."""
