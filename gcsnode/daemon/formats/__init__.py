"""Other programs' wire formats. Parsers return a value or a `Refusal`, and never raise."""
