"""What the funds hold: inventories and derivatives, as plain tables or as templates."""
