"""Where a polynomial certificate's conditions apply, and what they say. Knows no solver."""
