"""Energy communities: sharing after delivery, batteries and bills."""
