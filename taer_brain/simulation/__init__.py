"""Mixing, scenes, rooms, microphones and augmentation. Arrays in, arrays out."""
