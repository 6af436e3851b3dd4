"""`sweep`: quantities against a parameter, with a line for each method."""
