"""The time of each row: its value, the rows' order, and the steps that are absent."""
