"""The flags and the screen of the mtdfreml command."""
