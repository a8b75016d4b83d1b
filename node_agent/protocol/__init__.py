"""All that crosses a boundary: frames, the blocks inside them, and the controller's requests."""
