"""The HTTP API: thin routes over the services, which enforce every permission."""
