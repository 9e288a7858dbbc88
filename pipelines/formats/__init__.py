"""The stored formats. docs/formats.md specifies them; every released one must stay readable."""
