"""Read networks, contact lists and processes from files."""
