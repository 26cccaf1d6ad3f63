"""What a detection gives, its file, and the way back to its cube. No algorithm is known here."""
