"""What a first-order step is made of: its metric, its search, and the weight that it runs at."""
