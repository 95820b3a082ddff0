"""When a run is over, and on what evidence."""
