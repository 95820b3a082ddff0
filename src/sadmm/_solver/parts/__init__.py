"""The paper's choices: gradient estimates, batch rules, metrics, sweeps, and the safeguard."""
