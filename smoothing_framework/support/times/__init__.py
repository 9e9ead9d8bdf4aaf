"""The times in a pandas index, and the calendar that they keep to."""
