"""Risk-neutral scenarios: how they are drawn, stored and tested."""
