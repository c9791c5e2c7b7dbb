"""Results as text, JSON, CSV, JUnit and plots."""
