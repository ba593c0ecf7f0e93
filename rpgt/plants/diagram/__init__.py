"""The transition diagram of a plant."""
