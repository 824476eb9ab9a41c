"""Reading tables of timed rotations, poses and directions, as people and programs save them."""
