"""What the formats share: text in any encoding, trees, tables, and quantities with units."""
