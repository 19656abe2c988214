"""The forms that a (co)variance matrix may be given, a file each. `registry` lists them."""
