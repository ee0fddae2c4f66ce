"""The one reader of tables, whatever program saved them."""
