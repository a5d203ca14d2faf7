"""What a company has outside its euro funds: other business and reinsurance treaties."""
