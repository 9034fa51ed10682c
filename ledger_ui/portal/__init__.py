"""The members' portal: pages for a phone, and a JSON API with the same powers."""
