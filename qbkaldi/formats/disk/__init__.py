"""Files and folders as such: reading what people type, and writing whole or not at all."""
