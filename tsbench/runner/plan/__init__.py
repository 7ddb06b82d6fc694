"""What there is to fit, what each fit may see, and the keys under which it is stored."""
