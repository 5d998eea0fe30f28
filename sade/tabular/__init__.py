"""What a cell and a column mean, and reading and writing CSV files and workbooks."""
