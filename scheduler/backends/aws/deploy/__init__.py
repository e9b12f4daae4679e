"""Making a stack and removing it, with no checkout. The build imports only the standard library."""
