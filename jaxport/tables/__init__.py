"""From bytes to clean tables. Nothing here knows of portfolios."""
