"""Each view draws one state, and changes it on a gesture. None reaches into another."""
