"""Models of how risk factors move. They know no instrument."""
