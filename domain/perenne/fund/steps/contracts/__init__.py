"""What the contracts pay and are paid."""
