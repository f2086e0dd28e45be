"""Where many portfolios are computed side by side: in local processes, or on a Dask cluster."""
