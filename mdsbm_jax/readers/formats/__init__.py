"""The readers of the file formats and of objects in memory. `catalogue` chooses among them."""
