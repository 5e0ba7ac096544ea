"""A simulator of the protocols by which a group of caches decides who stores what."""
