"""The self-test of Regulation (EU) 2017/79, annex VII: at each start, and for as long as the service runs."""
