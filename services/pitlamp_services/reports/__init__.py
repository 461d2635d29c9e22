"""A site's health over a period: as a page, as JSON, as a PDF and by monthly e-mail."""
