"""Calls that did not come live: from recordings and captures, or brought back after damage."""
