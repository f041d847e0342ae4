"""Two engines plan and judge behind one interface. `select.py` chooses between them."""
