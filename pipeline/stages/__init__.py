"""The commands. Each parses arguments, calls the library and writes files."""
