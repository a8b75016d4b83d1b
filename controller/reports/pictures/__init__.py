"""Pictures of networks and plans. `sheet` works out the geometry, for matplotlib and for the live page alike."""
