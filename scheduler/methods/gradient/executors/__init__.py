"""Executors carry reports from the workers to the server. The method is the same on all of them."""
