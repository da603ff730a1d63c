"""Unattended running: folders of files that appear and grow."""
