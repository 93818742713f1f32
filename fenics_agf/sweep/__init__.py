"""Many frequencies, and the reduced model that makes them cheap."""
