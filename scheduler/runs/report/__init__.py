"""The report of a fit or a path, and the page that every report is set in."""
