"""Chooses and certifies the moves of an inspection."""
