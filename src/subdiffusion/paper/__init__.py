"""The paper's examples: their settings, the printed values, and the regenerated ones."""
