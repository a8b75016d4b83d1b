"""Choosing, saving and loading plans. It needs no privileges and no Mininet."""
