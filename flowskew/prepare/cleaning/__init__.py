"""Events that are no single, live, well-measured cells. Each module finds one kind."""
