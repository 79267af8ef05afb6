"""What the tester does in each call of a run. The scripts use the calls that users' own tests have."""
