"""Old names that released notebooks still call. No other code of ours uses them."""
