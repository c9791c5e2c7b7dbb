"""A statistical model checker for continuous-time Markov chains."""
