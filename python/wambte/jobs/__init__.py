"""The work of the commands, from a scan file to a folder of results."""
