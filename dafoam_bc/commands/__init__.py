"""What each command does, in a file named as the command. `cli/` prints the outcome."""
