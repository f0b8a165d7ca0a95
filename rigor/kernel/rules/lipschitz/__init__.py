"""What the verdict "lipschitz" needs. No other verdict depends on it."""
