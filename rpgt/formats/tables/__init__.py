"""Models and results as rows and columns, in CSV files and workbooks."""
