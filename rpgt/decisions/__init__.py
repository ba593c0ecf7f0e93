"""The best policy, and the best parameters."""
