"""Problems with no single prox: penalties on D x, sums of penalties, and the absolute loss."""
