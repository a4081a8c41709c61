"""Frames on disk: finding their files, ordering them, and reading each format."""
