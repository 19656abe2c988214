"""The key `start`: from what was typed, or what an earlier run found, to the space that the engine works in."""
