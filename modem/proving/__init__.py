"""`ecall tables check`: proves a table set against another maker's recordings and captures."""
