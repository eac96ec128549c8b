"""Maximum likelihood, and penalised likelihood, by EM."""
