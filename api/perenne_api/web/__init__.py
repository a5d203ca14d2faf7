"""The workspace: pages for a browser, over the same services and permissions as the API."""
