"""Where the table is among the cells: its sheet, its section, its header and its rows."""
