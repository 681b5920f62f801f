"""The commands. Each parses its flags, calls the library and prints.

A command imports the library inside its function, so that `--help` answers quickly.
"""
