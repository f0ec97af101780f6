"""What a person does and what befalls them, drawn from a seed."""
