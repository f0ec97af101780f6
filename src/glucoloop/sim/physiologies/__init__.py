"""The models of the body, one a file. `seam.py` is all that the rest of the simulator knows."""
