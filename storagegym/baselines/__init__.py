"""What the controllers of all systems share: their base class, hindsight, `idle`, `random` and solvers."""
