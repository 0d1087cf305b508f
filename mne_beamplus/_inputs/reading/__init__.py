"""Reading and filtering the samples of a recording."""
