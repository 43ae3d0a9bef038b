"""The formula language: parsing, evaluation and interval bounds."""
