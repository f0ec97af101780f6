"""The adaptive MPC. docs/adaptive-mpc.md gives its design."""
