"""From input files to folders of results: one at a time, in processes, or on a cluster."""
