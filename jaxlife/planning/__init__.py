"""What a life test will tell before it is run, and the best plan for it."""
