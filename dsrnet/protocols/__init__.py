"""What one node does, in a file for each protocol."""
