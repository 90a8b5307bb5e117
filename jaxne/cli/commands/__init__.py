"""A file for each command, whose function `command` parses, calls and prints."""
