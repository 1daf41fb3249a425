"""Changes of unit: nothing that was learned on one scale may lead to a recipe on another."""
