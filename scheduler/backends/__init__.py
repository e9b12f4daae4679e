"""Where workers run, how messages reach them, and what that costs."""
