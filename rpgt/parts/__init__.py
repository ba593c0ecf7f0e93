"""Plants in parts: each independent part is solved by itself, and the structure joins them."""
