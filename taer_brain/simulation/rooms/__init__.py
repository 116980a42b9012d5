"""Rooms. `acoustics` is the simulator, behind the recipes' `shoeboxes` and the `distant` talkers of `--rooms`."""
