"""A kind of robot is one data file, which says how it moves, how it fails and what is assumed."""
