"""One method for each kind of risk. Each combines a relaxation, local search and, where it can, branch and bound."""
