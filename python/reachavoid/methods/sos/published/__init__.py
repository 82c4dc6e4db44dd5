"""The paper's programs as printed. They give an objective, and never a bound."""
