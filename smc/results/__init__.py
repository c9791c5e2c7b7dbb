"""What checks return: plain frozen data."""
