"""One TOML file for each device model: where its registers are, and what they mean."""
