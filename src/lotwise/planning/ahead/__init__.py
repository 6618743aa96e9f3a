"""Plan for the demand that is coming: `plan`, and the backtest that runs it through history."""
