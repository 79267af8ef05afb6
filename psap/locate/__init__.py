"""Network-side location, for a caller whose MSD has no position that can be trusted (docs/locate.md)."""
