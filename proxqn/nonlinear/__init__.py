"""A smooth part that is the user's own function, f(x) + h(x): its evaluations, its diagonal and its stopping test."""
