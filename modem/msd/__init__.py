"""The minimum set of data of EN 15722, versions 1 to 3."""
