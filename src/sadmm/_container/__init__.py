"""How files are written: atomically, as a versioned zip of JSON and arrays."""
