"""From orders to curves: discretisation in space, and the schemes in time."""
