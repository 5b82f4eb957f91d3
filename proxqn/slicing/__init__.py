"""Problems that fall into many small ones, such as the traces of a volume: reading their matrices, and solving them."""
