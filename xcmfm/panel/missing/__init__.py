"""How files mark missing values, and finding those marks in the data."""
