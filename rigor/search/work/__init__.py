"""Sharing cells among workers, and saving them."""
