"""The command line: its options, and the work that they ask for."""
