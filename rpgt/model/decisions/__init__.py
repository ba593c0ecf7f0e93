"""What a model may say of decisions: its choices, and its discount."""
