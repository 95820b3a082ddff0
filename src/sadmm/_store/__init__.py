"""Files that this package writes: a versioned container, and the model inside it."""
