"""Cells to edges: the header, the numbers, the roles of the columns, and totals."""
