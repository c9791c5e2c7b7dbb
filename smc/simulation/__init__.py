"""Model to machine code to samples."""
