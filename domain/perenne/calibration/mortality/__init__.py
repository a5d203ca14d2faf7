"""From deaths and weather to mortality shocks: Lee-Carter with a climate term."""
