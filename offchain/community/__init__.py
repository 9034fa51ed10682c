"""Communities that share energy after delivery: their readings, savings, batteries and bills."""
