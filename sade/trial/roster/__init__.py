"""Reading a roster from a file, and writing it back with its arms."""
