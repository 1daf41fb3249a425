"""What a reading is made of: a response to the recipe, effects, and a disturbance."""
