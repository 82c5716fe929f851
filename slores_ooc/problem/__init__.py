"""What is to be solved: the objective, and the columns as it sees them. The solver and the certificate share it."""
