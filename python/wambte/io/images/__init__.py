"""One reader for each image format that needs more than a header and a block of numbers."""
