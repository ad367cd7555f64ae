"""A window of a long period, or of a single shot: the method with its length for T."""
