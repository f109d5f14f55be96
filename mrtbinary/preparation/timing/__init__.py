"""Reading times from text and numbers, and putting decision points in order."""
