"""Tables, from CSV files, workbooks and data frames."""
