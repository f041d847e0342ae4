"""Opens bags, finds their sensors, reads them as runs, and writes them."""
