"""The reduced model, which makes many frequencies cheap."""
