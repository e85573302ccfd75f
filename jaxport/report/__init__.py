"""What people read: labels, text, plots and HTML pages, all drawn from plain tables."""
