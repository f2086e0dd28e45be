"""What users see: metrics, pages, the terminal and exports."""
