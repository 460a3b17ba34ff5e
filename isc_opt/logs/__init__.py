"""Reading recorded logs as people save them."""
