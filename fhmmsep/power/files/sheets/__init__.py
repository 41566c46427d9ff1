"""Which columns tell the time, and which rows and columns are the home's consumption."""
