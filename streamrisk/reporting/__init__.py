"""Shows results to users, as metrics, pages, terminal tables and exports."""
