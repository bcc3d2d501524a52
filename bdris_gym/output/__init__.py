"""What the commands share: safe writes, tables, plot style and the terminal."""
