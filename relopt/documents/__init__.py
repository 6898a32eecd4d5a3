"""What the public functions return: records that can also be shown, drawn and saved."""
