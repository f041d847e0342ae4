"""Decides what is safe and which modes differ. Soundness rests on every file in here."""
