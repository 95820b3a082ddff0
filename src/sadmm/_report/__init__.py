"""What a fit found, as a summary, a table of regions and a page."""
