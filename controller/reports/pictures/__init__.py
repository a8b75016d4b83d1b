"""Pictures of networks and plans. `layout` works out the geometry, for matplotlib and for the live page alike."""
