"""What the command line and Python both hand out: names, summaries and spreadsheets."""
