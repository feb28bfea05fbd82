"""Turns cells into edges: it finds the header, the numbers, the columns' roles and the totals."""
