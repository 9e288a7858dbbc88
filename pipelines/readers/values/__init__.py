"""From cells to values: positions in a domain, vectors and users."""
