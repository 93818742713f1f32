"""One period of a lead: its cells, their order and their matrices."""
