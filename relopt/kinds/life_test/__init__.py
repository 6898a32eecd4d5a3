"""How long to test each part of a redundant system, with the consumer's risk or both risks (Gal; Mazumdar)."""
