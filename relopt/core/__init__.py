"""What every layer shares: errors, the clock, results and wording."""
