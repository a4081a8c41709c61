"""Files, caches, memory and devices: the ground floor, which knows no physics."""
