"""What the store holds: dataset versions, and runs from their queue to their results."""
