"""What a reader sees: the tables, the figures and the report."""
