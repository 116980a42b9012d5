"""What surrounds a fit: settings, the run folder, processes, the test, and the runs of earlier releases."""
