"""The modes of a guide that is the same all along, from its cross-section."""
