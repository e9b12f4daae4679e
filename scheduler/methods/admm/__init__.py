"""The scheduler's half of consensus ADMM: textbook, scaled and asynchronous."""
