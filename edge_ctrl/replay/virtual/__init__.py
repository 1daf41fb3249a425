"""Virtual metrology on past runs: how well it predicts, and how much less could be measured."""
