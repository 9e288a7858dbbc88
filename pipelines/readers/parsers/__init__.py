"""From lines, or a table file, to the requested columns: one format at a time."""
