"""What leaves a report for a paper: figures, tables and a paragraph of methods."""
