"""What people ask of a result next: forecasts, fitted values, residuals, the likeliest path."""
