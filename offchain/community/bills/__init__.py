"""A month's bills: what each says, the record of those issued, and their PDF and CSV."""
