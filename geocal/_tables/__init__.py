"""Text files and spreadsheets as named columns."""
