"""The files that mtdfrun writes for people and scripts."""
