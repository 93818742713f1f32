"""Results as plain data. They own their arrays and need only NumPy."""
