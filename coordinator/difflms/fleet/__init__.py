"""What the records of field nodes say together."""
