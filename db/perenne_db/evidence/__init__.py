"""What an auditor relies on: the trail, its seals, reviews, packs and reproduction."""
