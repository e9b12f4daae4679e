"""The AWS back end, from the scheduler's side."""
