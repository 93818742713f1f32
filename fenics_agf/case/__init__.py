"""From a case file to the objects of the Python interface."""
