"""A worker's rows: where they come from, and how they are held."""
