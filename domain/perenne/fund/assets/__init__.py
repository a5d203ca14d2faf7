"""What changes a fund's assets at one date: prices, trades, cash and the weights aimed at."""
