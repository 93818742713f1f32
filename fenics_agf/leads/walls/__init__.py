"""The sides of a lead: closed, tied to each other or open."""
