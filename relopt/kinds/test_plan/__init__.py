"""How many tests each module needs to demonstrate a system reliability (Rajgopal and Mazumdar)."""
