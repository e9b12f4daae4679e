"""What every method works on: the data's statistics, the feature space, the certificate and a session."""
