"""From quotes and histories to the scenario generator's parameters, and real-world shocks."""
