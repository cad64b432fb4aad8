"""What a table's columns mean: their roles, and the times, labels and numbers in them."""
