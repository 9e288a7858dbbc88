"""What is asked of the users: one file for each kind of question."""
