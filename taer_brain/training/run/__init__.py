"""What surrounds a fit in a recipe: processes, the starting model, the guard on resuming, and the test."""
